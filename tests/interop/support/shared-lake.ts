import { mkdir } from "node:fs/promises";
import { join as joinPath } from "node:path";
import { expect, onTestFinished } from "vitest";
import * as scd2 from "../../../src/index.ts";
import { installClusterJars } from "../../../stand/peers.ts";
import { type Lake, type LakeOptions, newLake } from "../../support/lake.ts";
import { loadInJavaAfterTest } from "./java-reads.ts";
import { callPeer } from "./peer.ts";

export type Row = Record<string, unknown>;
export type SharedLake = Awaited<ReturnType<typeof sharedLake>>;

/** Each test's table, and its name in Spark: catalog, namespace, table. */
export const TABLE = "clients";
export const IN_SPARK = `default.default.${TABLE}`;

export const procedure = (name: string, args = "") => `CALL default.system.${name}(table => '${IN_SPARK}'${args})`;
export const ALL_FILES = ", options => map('rewrite-all', 'true')";
export const COMPACT = procedure("rewrite_data_files", ALL_FILES);

export const MODES = ["copy-on-write", "merge-on-read"] as const;
export const EMBEDDED = { storage: "local", catalog: "sqlite" } as const;
export const SERVERS = { storage: "s3", catalog: "postgres" } as const;

const warehouseOf = ({ s3, dir }: Lake) => (s3 ? `s3://${s3.bucket}/warehouse` : `file://${dir}/data/warehouse`);

function storageSettings({ s3 }: Lake) {
  return s3 && { "s3.endpoint": s3.endpoint, "s3.access-key-id": s3.accessKey, "s3.secret-access-key": s3.secretKey };
}

/** These, and PyIceberg's below, are the settings of docs/other-engines.md. */
export function sparkSettings(lake: Lake) {
  const { protocol, host, pathname, search, username, password } = new URL(lake.catalogUri);
  const database =
    protocol === "sqlite:"
      ? { uri: `jdbc:sqlite:${lake.dir}/${pathname}` }
      : {
          uri: `jdbc:postgresql://${host}${pathname}${search}`,
          "jdbc.user": decodeURIComponent(username),
          "jdbc.password": decodeURIComponent(password),
        };
  const s3 = lake.s3 && {
    "io-impl": "org.apache.iceberg.aws.s3.S3FileIO",
    "s3.path-style-access": "true",
    "client.region": lake.s3.region,
    ...storageSettings(lake),
  };
  const catalog = protocol === "http:" ? { type: "rest", uri: lake.catalogUri } : { type: "jdbc", ...database };
  return { warehouse: warehouseOf(lake), "cache-enabled": "false", ...catalog, ...s3 };
}

function pyicebergSettings(lake: Lake) {
  const uri = lake.catalogUri
    .replace(/^sqlite:/, `sqlite:///${lake.dir}/`)
    .replace(/^postgres(ql)?:/, "postgresql+psycopg2:");
  return { uri, warehouse: warehouseOf(lake), "s3.region": lake.s3?.region, ...storageSettings(lake) };
}

/** A lake that scd2, Spark and PyIceberg all work on. */
export async function sharedLake(options: LakeOptions = SERVERS) {
  const lake = await newLake(options);
  await mkdir(joinPath(lake.dir, "data"));
  loadInJavaAfterTest(lake, sparkSettings(lake));
  const target = { config: lake.config, table: TABLE };
  /** The sources loaded so far, in order. */
  const loaded: string[] = [];
  let sources = 0;
  let connected: Promise<void> | undefined;

  async function connect() {
    await callPeer("spark", "connect", { jars: await installClusterJars(), catalog: sparkSettings(lake) });
  }
  onTestFinished(async () => {
    if (connected && lake.s3) await callPeer("spark", "disconnect");
  });

  async function callSpark<T>(call: string, args: object) {
    connected ??= connect();
    await connected;
    return callPeer<T>("spark", call, args);
  }
  const spark = (text: string) => callSpark<Row[]>("sql", { text });
  const callPyiceberg = <T>(call: string, args: object) =>
    callPeer<T>("pyiceberg", call, { catalog: pyicebergSettings(lake), table: `default.${TABLE}`, ...args });

  const source = (select: string) => lake.parquet(`source-${++sources}.parquet`, select);
  async function load(command: typeof scd2.join, select: string, settings: object) {
    const from = await source(select);
    const result = await command({ ...target, from, ...settings });
    loaded.push(from);
    return { ...result, from };
  }

  return {
    ...lake,
    target,
    loaded,
    source,
    spark,
    callSpark,
    callPyiceberg,
    init: (select: string, settings: scd2.CopyInitOptions = {}) => load(scd2.copyInit, select, settings),
    join: (select: string, settings: scd2.JoinOptions = {}) => load(scd2.join, select, settings),

    /** The rows that PyIceberg reads, and the number of files that it plans. */
    pyiceberg: (where = "true") => callPyiceberg<{ rows: Row[]; files: number }>("scan", { where }),

    /** Has Spark write a query's rows as a plain Parquet folder, and returns its path. */
    async sparkFolder(select: string, partitionBy: string[] = []) {
      const path = joinPath(lake.dir, `folder-${++sources}`);
      await callSpark("write_parquet", { select, path, partition_by: partitionBy });
      return path;
    },

    async shown(settings: Partial<scd2.SelectOptions> = {}) {
      if (Object.keys(settings).length === 0) return lake.rows(TABLE);
      let text = "";
      await scd2.show({ ...target, ...settings, format: "jsonl", write: (piece) => (text += piece) });
      return text
        .split("\n")
        .slice(0, -1)
        .map((line): Row => JSON.parse(line));
    },

    async expectSound(settings: scd2.CheckOptions = {}) {
      expect(await scd2.check({ ...target, deep: true, ...settings })).toMatchObject({
        status: "passed",
        problems: [],
      });
    },
  };
}

/** Other engines return rows in no order. */
export function sorted(rows: readonly Row[]) {
  const text = (row: Row) =>
    JSON.stringify(Object.entries(row).sort(), (_, value) => (typeof value === "bigint" ? String(value) : value));
  return rows.toSorted((a, b) => (text(a) < text(b) ? -1 : 1));
}

/** `show` and Spark both return these rows, and `check --deep` passes. */
export async function expectRows(lake: SharedLake, expected: readonly Row[], settings: scd2.TableSettings = {}) {
  expect(sorted(await lake.shown(settings)), "show").toEqual(sorted(expected));
  expect(sorted(await lake.spark(`SELECT * FROM ${IN_SPARK}`)), "Spark").toEqual(sorted(expected));
  await lake.expectSound(settings);
}
