import { randomUUID } from "node:crypto";
import { appendFileSync, closeSync, createReadStream, openSync } from "node:fs";
import type { Readable } from "node:stream";
import { finished } from "node:stream/promises";
import type { ClickHouseClient, ClickHouseSettings } from "@clickhouse/client";
import { type ErrorKind, messageOf, Scd2Error } from "../../../errors.ts";
import { codeOf, fileError } from "../../../file-error.ts";
import type { ReadSettings } from "../../../options/pull.ts";
import { throwIfStopped } from "../../../storage/stopped.ts";
import { TIMEOUT_GRACE_MS } from "../database.ts";

export type SessionSettings = Pick<ReadSettings, "queryTimeout" | "sessionInit">;

/** How a command words what goes wrong. */
export interface Failures {
  /** What follows "Cannot". */
  readonly action: string;
  /** The setting that holds the server's address. */
  readonly address: string;
  /** By ClickHouse's error number, or else by Node's code and message. */
  readonly remedies: readonly (readonly [RegExp, ErrorKind, string])[];
}

/** Once the server has sent HTTP 200, it can only append an error to what it has sent. */
function serverErrorIn(text: string): Error | undefined {
  const [, code, message = ""] = /Code: (\d+)[.,] .*?Exception: ([^\n]*)/.exec(text) ?? [];
  if (code === undefined) return undefined;
  return Object.assign(new Error(message.replace(/ \(version .*|, e\.what\(\).*/, "")), { code });
}

function explainClickHouse(error: unknown, { action, address, remedies }: Failures): Scd2Error {
  if (error instanceof Scd2Error) return error;
  const known = serverErrorIn(messageOf(error)) ?? error;
  const reason = (messageOf(known) || codeOf(known)).trim().split("\n")[0]?.slice(0, 500).replace(/\.$/, "");
  const causes: Failures["remedies"] = [
    ...remedies,
    [/^(192|193|194|195|516) /, "usage", "Check the user and password"],
    [/^\S*(CERT|SELF_SIGNED|UNABLE_TO_VERIFY|EPROTO|ERR_SSL)/, "usage", `Check secure and sslrootcert in ${address}`],
    [/is for clickhouse-client/, "usage", `Give the HTTP port in ${address}`],
  ];
  const usual = `Check that ClickHouse is up and that ${address} is right, then run the command again`;
  const [, kind = "service", remedy = usual] =
    causes.find(([pattern]) => pattern.test(`${codeOf(known)} ${reason}`)) ?? [];
  return new Scd2Error(kind, `Cannot ${action}: ${reason}. ${remedy}.`, { cause: known });
}

/** ClickHouse cuts an error in mid-answer to 16 KiB. */
const TAIL_BYTES = 32 << 10;
const COMMENT = /--.*|\/\*[\s\S]*?\*\//g;
const STATEMENT = /(?:'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|`(?:\\.|[^`\\])*`|--.*|\/\*[\s\S]*?\*\/|[^;])+/g;

/** Runs one statement at a time, and throws only `Scd2Error`. */
export interface Session {
  /** For a few rows. */
  rows(sql: string, tuning?: ClickHouseSettings): Promise<unknown[][]>;
  /** For a statement with no result. An INSERT takes its rows from the file at `path`. */
  run(sql: string, tuning?: ClickHouseSettings, path?: string): Promise<void>;
  /** Writes a query's rows to a Parquet file, and returns its size. */
  download(sql: string, tuning: ClickHouseSettings, path: string): Promise<number>;
}

interface Request {
  readonly query: string;
  readonly tuning?: ClickHouseSettings;
  readonly values?: Readable;
  take?(chunk: Buffer): void;
  /** Whether an answer that ends like this is whole. */
  isWhole(tail: string): boolean;
}

/** Opens a session, in which `session_init` has run. `signal` cuts its requests, whose ids go to `cancel`. */
export async function openSession(
  client: ClickHouseClient,
  settings: SessionSettings & { readonly failures: Failures },
  signal: AbortSignal,
  cancel: (queryId: string) => void,
): Promise<Session> {
  const { queryTimeout, sessionInit } = settings;
  const sessionId = sessionInit === undefined ? undefined : randomUUID();

  async function send({ query, tuning, values, take, isWhole }: Request): Promise<void> {
    const cut = new AbortController();
    const id = randomUUID();
    cut.signal.addEventListener("abort", () => cancel(id));
    const stop = (): void => cut.abort();
    const expire = (): void => cut.abort(new Error(`no answer in ${queryTimeout} s`));
    const timer = queryTimeout ? setTimeout(expire, queryTimeout * 1000 + TIMEOUT_GRACE_MS) : undefined;
    let tail: Buffer = Buffer.alloc(0);
    let stream: Readable | undefined;
    signal.addEventListener("abort", stop);
    try {
      throwIfStopped(signal);
      ({ stream } = await client.exec({
        query,
        ...(values && { values }),
        query_id: id,
        clickhouse_settings: tuning,
        session_id: sessionId,
        abort_signal: cut.signal,
      }));
      // Never paused: what waits in a stream is lost when the server cuts it, and an error comes just before the cut.
      stream.on("data", (chunk: Buffer) => {
        tail = chunk.length >= TAIL_BYTES ? chunk : Buffer.concat([tail.subarray(-TAIL_BYTES), chunk]);
        try {
          take?.(chunk);
        } catch (error) {
          cut.abort(error);
        }
      });
      await finished(stream, { signal: cut.signal });
      if (!isWhole(tail.toString())) throw new Error("the answer ended early");
    } catch (error) {
      stream?.destroy();
      throwIfStopped(signal);
      throw explainClickHouse(cut.signal.reason ?? serverErrorIn(tail.toString()) ?? error, settings.failures);
    } finally {
      values?.destroy();
      clearTimeout(timer);
      signal.removeEventListener("abort", stop);
    }
  }

  const run: Session["run"] = (query, tuning, path) =>
    send({
      query,
      tuning,
      values: path === undefined ? undefined : createReadStream(path),
      isWhole: (tail) => !serverErrorIn(tail),
    });

  for (const query of sessionInit?.match(STATEMENT) ?? []) {
    if (query.replace(COMMENT, "").trim() !== "") await run(query);
  }

  return {
    run,
    async rows(sql, tuning) {
      const chunks: Buffer[] = [];
      const parse = (): unknown[][] | undefined => rowsIn(Buffer.concat(chunks).toString());
      const take = (chunk: Buffer): void => void chunks.push(chunk);
      await send({ query: `${sql}\nFORMAT JSONCompact`, tuning, take, isWhole: () => parse() !== undefined });
      return parse() ?? [];
    },
    async download(sql, tuning, path) {
      const descriptor = openSync(path, "wx");
      let bytes = 0;
      const take = (chunk: Buffer): void => {
        try {
          appendFileSync(descriptor, chunk);
        } catch (error) {
          throw fileError(error, "write", path);
        }
        bytes += chunk.length;
      };
      const isWhole = (tail: string): boolean => bytes > "PAR1".length && tail.endsWith("PAR1");
      await send({ query: `${sql}\nFORMAT Parquet`, tuning, take, isWhole }).finally(() => closeSync(descriptor));
      return bytes;
    },
  };
}

/** The server may close the document properly after an error, and name the error inside it. */
function rowsIn(text: string): unknown[][] | undefined {
  try {
    const { data, exception } = JSON.parse(text);
    return Array.isArray(data) && exception === undefined ? data : undefined;
  } catch {
    return undefined;
  }
}
