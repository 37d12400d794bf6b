// biome-ignore-all lint/suspicious/noTemplateCurlyInString: the settings file has this syntax of its own
import { readFile, writeFile } from "node:fs/promises";
import { join, resolve } from "node:path";
import { describe, expect, test } from "vitest";
import { idleOnSpark } from "../../src/options/idle.ts";
import { loadConfig } from "../../src/options/load.ts";
import { redact } from "../../src/options/secrets.ts";
import { failure } from "../support/failure.ts";
import { tempDir } from "../support/temp-dir.ts";

async function load(content: string | Buffer, env = {}, threads?: number) {
  const dir = await tempDir();
  const config = join(dir, "config.ini");
  await writeFile(config, content);
  return { dir, ...(await loadConfig({ config, threads }, env)) };
}

test("the shipped config.ini states the defaults, with paths from the file's folder", async () => {
  const [shipped, empty] = [await load(await readFile(resolve("config.ini"))), await load("")];
  expect(JSON.stringify(shipped).replaceAll(shipped.dir, "")).toBe(JSON.stringify(empty).replaceAll(empty.dir, ""));
  expect(empty).toMatchObject({
    source: `file://${empty.dir}/data/source`,
    logDir: `${empty.dir}/logs`,
    openDt: "5999-12-31",
    catalog: { name: "default", address: { kind: "sqlite", path: `${empty.dir}/data/catalog.db` } },
  });
  expect(empty.memoryLimitBytes).toBeLessThanOrEqual(4e9);
});

test("flags win over variables, and variables over the file", async () => {
  const ini = "[global]\nmax_threads = 3\n[s3.my-data]\nregion = ${UNSET}";
  const env = { SCD2_GLOBAL_MAX_THREADS: "5", SCD2_S3_MY_DATA_REGION: "eu-1", SCD2_TEST_S3_REGION: "x", SCD2_OWN: "x" };
  expect((await load(ini, { SCD2_S3_MY_DATA_REGION: "eu-1" })).maxThreads).toBe(3);
  expect(await load(ini, env)).toMatchObject({
    maxThreads: 5,
    s3: { buckets: new Map([["my-data", { region: "eu-1" }]]) },
  });
  expect((await load(ini, env, 7)).maxThreads).toBe(7);
});

describe("configparser syntax", () => {
  const text = "; note\r\n[Global]\r\nLog_Dir: журнал\r\n";
  test.each([
    ["UTF-8 with a BOM", Buffer.from(`\ufeff${text}`)],
    ["UTF-16LE", Buffer.from(`\ufeff${text}`, "utf16le")],
    ["UTF-16BE", Buffer.from(`\ufeff${text}`, "utf16le").swap16()],
  ])("reads %s, CRLF, colons and any letter case", async (_, bytes) => {
    const { dir, logDir } = await load(bytes);
    expect(logDir).toBe(join(dir, "журнал"));
  });

  test("keeps every character of a secret, and expands variables once", async () => {
    const ini = "[s3]\naccess_key = ${KEY}\nsecret_key = a#b ;c%d%%e=f:$g$${H}";
    expect((await load(ini, { KEY: "${OTHER}" })).s3.shared).toEqual({
      accessKey: "${OTHER}",
      secretKey: "a#b ;c%d%%e=f:$g${H}",
    });
  });

  test("reads table sections, continuation lines and [DEFAULT]", async () => {
    const config = await load(`
      [DEFAULT]
      mode = merge-on-read
      memory_limit = 1500MB
      [table.Clients]
      key = id,
        branch code
      valid-from = Start
      delete_when = op = 'D'
        ; a comment between the lines
        OR gone
      allow-reopen = yes
      [table.raw.orders]
      mode = copy-on-write`);
    expect(config.memoryLimitBytes).toBe(1.5e9);
    expect(Object.fromEntries(config.tables)).toStrictEqual({
      "default.Clients": {
        key: ["id", "branch code"],
        validFrom: "Start",
        deleteWhen: "op = 'D'\nOR gone",
        allowReopen: true,
        mode: "merge-on-read",
      },
      "raw.orders": { mode: "copy-on-write" },
    });
  });
});

test.each([
  ["[global]\nmax_thread = 2", /line 2: unknown key "max_thread".*Did you mean "max_threads"/],
  ["[global]\nwarehouse = x", /belongs in \[catalog\]/],
  ["[catalogue]", /Did you mean \[catalog\]/],
  ["[tabel.a.b]", /Did you mean \[table.a.b\]/],
  ["[table]", /The sections are/],
  ["[constructor]", /unknown section/],
  ["[DEFAULT]\nregon = x", /Did you mean "region"/],
  ["source = x", /line 1: a setting comes before any section/],
  ["[global]\nsource = a\n[GLOBAL]\nsource = b", /twice, on lines 2 and 4/],
  ["[table.a]\nkey = x\n[table.default.a]\nkey = y", /Two \[table\] sections/],
  ["[global]\nmax_threads = 0", /\[global\] max_threads .*line 2.*whole number/],
  ["[global]\nsource = data ; mine", /comment needs a line of its own/],
  ["[global]\nmemory_limit = 1500", /with its unit/],
  ["[global]\nopen_dt = 5999-02-30", /a date such as/],
  ["[global]\nlog_dir = s3://logs", /local disk/],
  ["[table.t]\nmode = fast", /copy-on-write or merge-on-read/],
  ["[catalog]\nuri = ${NOPE}", /needs the variable NOPE/],
  ["[s3]\nsecret_key = hunter2", /only one of access_key and secret_key/],
  ['[catalog]\nuri = "sqlite:data/catalog.db"', /Leave out the quotes/],
  ["[catalog]\nuri = 'postgresql://u:hunter2@host/db'", /Leave out the quotes/],
  ["[catalog]\nwarehouse = 's3://lake'", /Leave out the quotes/],
  ['[global]\nmemory_limit = "1GB"', /Leave out the quotes/],
  ["[s3]\nsession_token = hunter2", /session_token without its keys/],
  ["[s3]\nproxy = socks5://u:hunter2@host:1080", /an address such as http:/],
  ["[s3]\nserver_side_encryption = SSE-C", /AES256, aws:kms/],
  ["[s3]\nserver_side_encryption = AES256\n[s3.b]\nsse_kms_key_id = k", /\[s3.b\] has an sse_kms_key_id/],
  ["[s3]\nsecret_key hunter2", /line 2: expected "key = value"/],
  ["[s3]\nhunter2==", /line 2: unknown key in/],
  ["[s3]\nregion = x\n  secret_key = hunter2", /indented line/],
  ["[s3]\nendpoint = http://key:hunter2@host", /no keys in it/],
  ["[catalog]\nuri = mysql://u:hunter2@host/db", /expected sqlite:PATH/],
  ["[catalog]\nuri = postgresql://u:hunter2@host:99999/db", /expected sqlite:PATH/],
  [Buffer.from([0x5b, 0xe6, 0xf3, 0x5d]), /Save it as UTF-8/],
])("explains %j without repeating a secret", async (ini, message) => {
  const error = await load(ini).catch((thrown) => thrown);
  expect(error).toSatisfy(failure("usage", message));
  expect(error.message).not.toContain("hunter2");
});

test.each([
  ["[DEFAULT]\nwarehouse = s3://lake", {}, /line 2: \[DEFAULT\] warehouse is ignored.*Add \[catalog\]/],
  ["[DEFAULT]\nsource = a\nsource = b", {}, /line 3: .* line 2 sets it too/],
  ["[s3.s3://lake]\nregion = x", {}, /a bucket's name alone/],
  ["", { SCD2_CONFIG: "prod.ini" }, /SCD2_CONFIG is ignored.*--config/],
  ["", { SCD2_WAREHOUSE: "x" }, /Write SCD2_CATALOG_WAREHOUSE/],
  ["", { SCD2_S3_ACCESS_KEY_ID: "x" }, /The keys of \[s3\] are/],
  ["", { SCD2_TABLE_CLIENTS_MODE: "merge-on-read" }, /\[table.NAME\] section/],
])("tells that %j with %j reaches nothing", async (ini, env, notice) => {
  expect((await load(ini, env)).notices).toEqual([expect.stringMatching(notice)]);
});

test("tells that encryption does not reach Spark", async () => {
  const notices = async (kind) => idleOnSpark((await load(`[s3.lake]\nserver_side_encryption = ${kind}`)).s3);
  expect([await notices("AES256"), await notices("none")]).toEqual([[expect.stringMatching(/s3.sse.type/)], []]);
});

test("an empty section may stand beside another of the same table", async () => {
  const { tables } = await load("[table.t]\n[table.default.t]\nkey = k");
  expect(tables.get("default.t")).toEqual({ key: ["k"] });
});

test("an empty section takes defaults and variables, and the user's own variables pass without a word", async () => {
  const ini = "[DEFAULT]\nwarehouse = ${SCD2_WAREHOUSE}\n[catalog]\n[table.clients]";
  const config = await load(ini, {
    SCD2_WAREHOUSE: "s3://lake",
    SCD2_TABLE_CLIENTS_MODE: "merge-on-read",
    SCD2_OWN: "x",
  });
  expect(config).toMatchObject({ catalog: { warehouse: "s3://lake" }, notices: [] });
  expect(config.tables.get("default.clients")).toEqual({ mode: "merge-on-read" });
});

test("explains a missing file, a misspelt variable and a bad flag", async () => {
  await expect(loadConfig({ config: "absent.ini" }, {})).rejects.toSatisfy(
    failure("usage", /absent.ini: it does not exist/),
  );
  await expect(load("", { SCD2_CATALOG_URL: "x" })).rejects.toSatisfy(
    failure("usage", /Did you mean SCD2_CATALOG_URI/),
  );
  await expect(load("", {}, 1.5)).rejects.toSatisfy(failure("usage", /Invalid --threads/));
});

test.each([
  ["postgres://u:p%40ss@db:5433/lake", "postgresql://u:p%40ss@db:5433/lake", ["p@ss"]],
  ["postgresql+psycopg2://u:a#b/c?d@e%@[::1]/lake", "postgresql://u:a%23b%2Fc%3Fd%40e%25@[::1]/lake", ["a#b/c?d@e%"]],
  [
    "jdbc:postgresql://db:5432/lake?user=me@corp&password=a+b&tcpKeepAlive=true",
    "postgresql://me%40corp:a%20b@db:5432/lake",
    ["a b"],
  ],
  ["jdbc:postgresql://db/lake?ssl=true", "postgresql://db/lake?sslmode=verify-full", []],
  ["jdbc:postgresql://db/lake?ssl=true&sslmode=require", "postgresql://db/lake?sslmode=require", []],
  ["jdbc:postgresql://db/lake?currentSchema=ice", "postgresql://db/lake?options=-c+search_path%3Dice", []],
])("reads the catalog URI %s", async (text, uri, secrets) => {
  expect(await load(`[catalog]\nuri = ${text}`)).toMatchObject({
    catalog: { address: { kind: "postgres", uri } },
    secrets,
  });
});

test("a session token and a proxy's password are secrets", async () => {
  const config = await load(
    "[s3]\naccess_key = a\nsecret_key = b\nsession_token = c\nproxy = me:p#s/s%40@gate:3128\nca_file = ca.pem",
  );
  expect(config.s3.shared).toMatchObject({
    proxy: "http://me:p%23s%2Fs%40@gate:3128",
    caFile: join(config.dir, "ca.pem"),
  });
  expect(config.secrets).toEqual(["b", "c", "p#s/s@"]);
});

describe("the Spark jobs' conf.ini", () => {
  const conf = `
[Global]
max_threads: 4
open_dt: 9999-12-31
app_name: loader

[Iceberg]
catalog: Lake
schema: dwh

[Logging]
level: INFO

[Spark]
spark.master: local[*]
spark.driver.extraJavaOptions: -Dx=\${IGNORED}
spark.hadoop.fs.s3a.endpoint: minio:9000
spark.hadoop.fs.s3a.path.style.access: true
spark.hadoop.fs.s3a.connection.ssl.enabled: false
spark.hadoop.fs.s3a.access.key: shared
spark.hadoop.fs.s3a.secret.key: shared#secret
spark.hadoop.fs.s3a.bucket.raw.data.secret.key: raw%secret
spark.hadoop.fs.s3a.bucket.raw.data.connection.ssl.enabled: true
spark.hadoop.fs.s3a.bucket.far.endpoint: ceph:7480
spark.sql.catalog.Lake: org.apache.iceberg.spark.SparkCatalog
spark.sql.catalog.Lake.uri: jdbc:postgresql://pg:5432/iceberg
spark.sql.catalog.Lake.warehouse: s3a://warehouse/
spark.sql.catalog.Lake.jdbc.user: ice
spark.sql.catalog.Lake.jdbc.password: p#ss
spark.sql.catalog.other.uri: thrift://hive:9083
`;

  test("works unchanged", async () => {
    const config = await load(conf);
    expect(config).toMatchObject({
      source: "s3://source-data",
      maxThreads: 4,
      openDt: "9999-12-31",
      catalog: {
        name: "Lake",
        namespace: "dwh",
        warehouse: "s3://warehouse",
        address: { uri: "postgresql://ice:p%23ss@pg:5432/iceberg" },
      },
      s3: {
        shared: { endpoint: "http://minio:9000", pathStyle: true, accessKey: "shared", secretKey: "shared#secret" },
      },
      secrets: ["p#ss", "shared#secret", "raw%secret"],
    });
    expect(Object.fromEntries(config.s3.buckets)).toEqual({
      "raw.data": { endpoint: "https://minio:9000", pathStyle: true, accessKey: "shared", secretKey: "raw%secret" },
      far: { endpoint: "http://ceph:7480" },
    });
  });

  test("keeps its session token and its encryption", async () => {
    const s3a = ["session.token: token", "encryption.algorithm: SSE-KMS", "encryption.key: alias/lake"];
    const { s3 } = await load(conf + s3a.map((line) => `spark.hadoop.fs.s3a.${line}\n`).join(""));
    expect(s3.shared).toMatchObject({
      sessionToken: "token",
      serverSideEncryption: "aws:kms",
      sseKmsKeyId: "alias/lake",
    });
  });

  test("gives a bucket its own KMS key, and tells of an encryption that it lacks", async () => {
    const s3a = [
      "encryption.algorithm: SSE-KMS",
      "bucket.a.encryption.key: own",
      "bucket.b.encryption.algorithm: SSE-C",
    ];
    const { s3, notices } = await load(conf + s3a.map((line) => `spark.hadoop.fs.s3a.${line}\n`).join(""));
    expect(s3.buckets.get("a")).toMatchObject({ serverSideEncryption: "aws:kms", sseKmsKeyId: "own" });
    expect(s3.buckets.get("b")).toMatchObject({ serverSideEncryption: "none" });
    expect(notices).toEqual([expect.stringMatching(/bucket\.b\.encryption.* is not supported/)]);
  });

  test("takes our own settings on top", async () => {
    const config = await load(`${conf}[global]\nsource = s3://mine\n[table.t]\nkey = k`, {
      SCD2_CATALOG_PASSWORD: "new",
    });
    expect(config).toMatchObject({
      source: "s3://mine",
      catalog: { address: { uri: "postgresql://ice:new@pg:5432/iceberg" } },
    });
    expect([...config.tables.keys()]).toEqual(["dwh.t"]);
  });

  test("never falls back to the embedded catalog when it names another", async () => {
    await expect(load(conf.replace("catalog: Lake", "catalog: Lak"))).rejects.toSatisfy(
      failure("usage", /Lake, other/),
    );
  });
});

test("redacts secrets in every form, and short ones only as words", () => {
  const secret = 'p@ss "w/rd"';
  const text = `${secret} ${encodeURIComponent(secret)} ${JSON.stringify(secret)} pg://u:other@h?password=more&a=1 s3://b/k a cat`;
  expect(redact(text, [secret, "a", ""])).toBe('*** *** "***" pg://u:***@h?password=***&***=1 s3://b/k *** cat');
});
