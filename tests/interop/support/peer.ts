import { spawn } from "node:child_process";
import { tmpdir } from "node:os";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { isInteger, parse } from "lossless-json";
import { installPython } from "../../../stand/peers.ts";
import { cleanEnv } from "../../support/cli.ts";

const SCRIPT = fileURLToPath(new URL("peer.py", import.meta.url));

const exactNumber = (text: string) =>
  isInteger(text) && !Number.isSafeInteger(Number(text)) ? BigInt(text) : Number(text);

/** The process ends when its input closes, which is when this test worker ends. */
async function start() {
  const env = {
    ...cleanEnv(),
    TZ: "UTC",
    SPARK_LOCAL_IP: "127.0.0.1",
    AWS_REGION: "us-east-1",
    // Ceph 16 rejects the checksums that newer AWS SDKs send by default.
    AWS_REQUEST_CHECKSUM_CALCULATION: "WHEN_REQUIRED",
    AWS_RESPONSE_CHECKSUM_VALIDATION: "WHEN_REQUIRED",
  };
  const child = spawn(await installPython(), ["-B", SCRIPT], { env, cwd: tmpdir() });
  let log = "";
  child.stderr.on("data", (text) => {
    log = (log + text).slice(-4000);
  });
  // A dead peer is reported by the missing answer.
  child.stdin.on("error", () => {});
  const answers = createInterface(child.stdout)[Symbol.asyncIterator]();
  return async (request: object) => {
    child.stdin.write(`${JSON.stringify(request)}\n`);
    const { done, value } = await answers.next();
    if (done) throw new Error(`The Python process has ended:\n${log}`);
    return parse(value, null, exactNumber) as { result?: unknown; error?: string };
  };
}

let peer: ReturnType<typeof start> | undefined;

/** Calls a function of one of the *_calls.py files. Arrow tables come back as rows in `show`'s form. */
export async function callPeer<T>(
  engine: "spark" | "pyiceberg" | "pyarrow",
  call: string,
  args: object = {},
): Promise<T> {
  peer ??= start();
  const { result, error } = await (await peer)({ engine, call, arguments: args });
  if (error) throw new Error(`${engine} failed in ${call}${"text" in args ? ` ${args.text}` : ""}:\n${error}`);
  return result as T;
}
