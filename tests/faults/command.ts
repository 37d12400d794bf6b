import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { text } from "node:stream/consumers";
import { cleanEnv, cliPath } from "../support/cli.ts";
import { SWAP, startPostgresProxy, startRestProxy, startS3Proxy } from "../support/proxy.ts";
import { isUpload, type Profile, type Scene } from "./faults.ts";
import type { Job } from "./job.ts";
import type { Site } from "./site.ts";

const HANG_MS = 300_000;

/** The real CLI, with a fresh proxy before each service. On return, nothing that it sent is still under way. */
export async function runCommand(
  site: Site,
  job: Job,
  { env, fileSizeLimit }: { env?: Record<string, string>; fileSizeLimit?: number } = {},
  onStart?: (started: Pick<Scene, "child" | "proxies" | "source" | "ended">) => void,
) {
  const startCatalogProxy = site.setup === "rest" ? startRestProxy : startPostgresProxy;
  const proxies =
    site.s3 && site.catalogUri
      ? { s3: await startS3Proxy(site.s3.endpoint), catalog: await startCatalogProxy(site.catalogUri) }
      : undefined;
  const source = job.sourceUri === undefined ? undefined : await startPostgresProxy(job.sourceUri);
  const addresses = {
    SCD2_S3_ENDPOINT: proxies?.s3.endpoint,
    SCD2_CATALOG_URI: proxies?.catalog.uri,
    SCD2_PULL_HISTORY_URI: source?.uri,
  };
  const limit = fileSizeLimit === undefined ? "" : `ulimit -f ${fileSizeLimit} && `;
  const ended = new AbortController();
  const startedAt = performance.now();
  const child = spawn("sh", ["-c", `${limit}exec "$@"`, "sh", process.execPath, cliPath(), ...job.args], {
    cwd: site.dir,
    // Node reads extra certificates at every start, and no round uses TLS.
    env: { ...cleanEnv(), NODE_EXTRA_CA_CERTS: undefined, ...addresses, ...env },
    stdio: ["ignore", "ignore", "pipe"],
  });
  try {
    onStart?.({ child, proxies, source, ended: ended.signal });
    const [stderr, [code]] = await Promise.all([
      text(child.stderr),
      once(child, "close", { signal: AbortSignal.timeout(HANG_MS) }).catch(() => assert.fail("the command hangs")),
    ]);
    const endedAt = performance.now();
    const [requests, sent] = [proxies?.s3.requests ?? [], proxies?.catalog.sent ?? []];
    const profile: Profile = {
      milliseconds: endedAt - startedAt,
      s3Requests: requests.length,
      uploads: requests.filter(isUpload).length,
      catalogMessages: sent.length,
      swaps: sent.filter((message) => SWAP.test(message)).length,
      sourceMessages: source?.sent.length ?? 0,
    };
    return { code: code as number | null, stderr, endedAt, profile };
  } finally {
    child.kill("SIGKILL");
    ended.abort();
    for (const proxy of [proxies?.s3, proxies?.catalog, source]) {
      await proxy?.close();
      await proxy?.drained();
    }
  }
}
