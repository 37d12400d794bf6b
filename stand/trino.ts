// Trino with its Iceberg connector, on the loopback address. Needs Maven, and Java 24 or later.
import { mkdir, readdir, readFile, rename, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { cached, run } from "./peers.ts";
import { freePort } from "./postgres.ts";
import { startDaemon } from "./spark/daemon.ts";

const VERSION = "476";
const ARTIFACTS = [`io.trino:trino-server-core:${VERSION}:tar.gz`, `io.trino:trino-iceberg:${VERSION}:zip`];

/** Returns the server's folder. At 540 MB it is installed only when first needed. */
async function installTrino(): Promise<string> {
  const home = await cached("trino", ARTIFACTS, async (dir) => {
    const copy = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy";
    for (const artifact of ARTIFACTS) {
      await run("mvn", ["--batch-mode", "--quiet", copy, `-Dartifact=${artifact}`, `-DoutputDirectory=${dir}`], dir);
    }
    const archives = [`trino-server-core-${VERSION}.tar.gz`, `trino-iceberg-${VERSION}.zip`] as const;
    await run("tar", ["-xzf", archives[0]], dir);
    await run("jar", ["-xf", archives[1]], dir);
    await rename(join(dir, `trino-server-core-${VERSION}`), join(dir, "server"));
    await rename(join(dir, `trino-iceberg-${VERSION}`), join(dir, "server", "plugin", "iceberg"));
    for (const archive of archives) await rm(join(dir, archive));
  });
  return join(home, "server");
}

const JVMS = "/usr/lib/jvm";

/** Spark needs Java 17, so this one is seldom on the path. */
async function newerJava(): Promise<string> {
  const given = process.env.TRINO_JAVA_HOME;
  const homes = given ? [given] : (await readdir(JVMS).catch(() => [])).map((name) => join(JVMS, name));
  for (const home of homes) {
    const release = await readFile(join(home, "release"), "utf8").catch(() => "");
    if (Number(/^JAVA_VERSION="(\d+)/m.exec(release)?.[1]) >= 24) return join(home, "bin", "java");
  }
  throw new Error(`Trino needs Java 24 or later. Install one under ${JVMS}, or set TRINO_JAVA_HOME to its folder.`);
}

export interface Trino {
  /** The rows of a statement, in the catalog `lake` and its schema `default`. */
  query(sql: string): Promise<Record<string, unknown>[]>;
  stop(): Promise<void>;
}

interface Page {
  readonly nextUri?: string;
  readonly columns?: readonly { readonly name: string }[];
  readonly data?: readonly (readonly unknown[])[];
  readonly error?: { readonly message: string };
}

async function query(url: string, sql: string): Promise<Record<string, unknown>[]> {
  const headers = { "X-Trino-User": "scd2", "X-Trino-Catalog": "lake", "X-Trino-Schema": "default" };
  const rows: Record<string, unknown>[] = [];
  let response = await fetch(`${url}/v1/statement`, { method: "POST", headers, body: sql });
  for (;;) {
    const { nextUri, columns = [], data = [], error } = (await response.json()) as Page;
    if (error) throw new Error(`Trino failed in ${sql}: ${error.message}`);
    for (const values of data) rows.push(Object.fromEntries(columns.map(({ name }, index) => [name, values[index]])));
    if (!nextUri) return rows;
    response = await fetch(nextUri, { headers });
  }
}

type Properties = Readonly<Record<string, string | number>>;

function writeProperties(path: string, properties: Properties): Promise<void> {
  return writeFile(
    path,
    Object.entries(properties).map(([key, value]) => `${key}=${value}\n`),
  );
}

/** Starts a single node that keeps its files and its log in `dir`. `catalog` holds the properties of `lake`. */
export async function startTrino(dir: string, catalog: Properties): Promise<Trino> {
  const [java, home, port] = [await newerJava(), await installTrino(), await freePort()];
  const url = `http://127.0.0.1:${port}`;
  await mkdir(join(dir, "etc", "catalog"), { recursive: true });
  await writeProperties(join(dir, "etc", "catalog", "lake.properties"), catalog);
  await writeProperties(join(dir, "etc", "config.properties"), {
    "node.environment": "test",
    "node.bind-ip": "127.0.0.1",
    "node.internal-address": "127.0.0.1",
    "http-server.http.port": port,
    "discovery.uri": url,
    "plugin.dir": join(home, "plugin"),
  });
  const options = [
    "-Xmx2g",
    "-XX:+UseG1GC",
    "-XX:TieredStopAtLevel=1",
    "-XX:ReservedCodeCacheSize=256m",
    "-Djdk.attach.allowAttachSelf=true",
    "-Dconfig=etc/config.properties",
  ];
  const daemon = startDaemon([java, ...options, "-cp", join(home, "lib", "*"), "io.trino.server.TrinoServer"], {
    cwd: dir,
    env: { AWS_EC2_METADATA_DISABLED: "true", LANG: "C.UTF-8", TZ: "UTC" },
    log: join(dir, "trino.log"),
  });
  const isReady = (): Promise<boolean> =>
    query(url, "SELECT count(*) FROM system.runtime.nodes").then(
      () => true,
      () => false,
    );
  await daemon.until(isReady).catch(async (error: unknown) => {
    await daemon.kill().catch(() => undefined);
    const log = await readFile(join(dir, "trino.log"), "utf8");
    throw new Error(`Trino did not start:\n${log.slice(-4000)}`, { cause: error });
  });
  return { query: (sql) => query(url, sql), stop: daemon.kill };
}
