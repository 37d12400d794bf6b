// Installs the other engines that the interop tests and the benchmarks run. Needs python3, Java 17 and Maven.
import { execFile } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync } from "node:fs";
import { mkdir, mkdtemp, readdir, realpath, rm, symlink, writeFile } from "node:fs/promises";
import { homedir } from "node:os";
import { basename, join } from "node:path";
import { promisify } from "node:util";

export const peerVersions = { pyiceberg: "0.12.0", spark: "4.1.4", iceberg: "1.12.0" } as const;

const pythonPackages = [
  `pyiceberg[sql-postgres,sql-sqlite,pyarrow,pyiceberg-core]==${peerVersions.pyiceberg}`,
  `pyspark==${peerVersions.spark}`,
];

const sparkArtifacts = [
  `org.apache.iceberg:iceberg-spark-runtime-4.1_2.13:${peerVersions.iceberg}`,
  `org.apache.iceberg:iceberg-aws-bundle:${peerVersions.iceberg}`,
  "org.postgresql:postgresql:42.7.15",
  "org.xerial:sqlite-jdbc:3.54.1.0",
];

/** Iceberg's bundle holds most of the AWS SDK, so these few stand in for the SDK's own bundle of 600 MB. */
const s3aArtifacts = [
  "org.apache.hadoop:hadoop-aws:3.4.2",
  "software.amazon.awssdk:apache-client:2.54.17",
  "software.amazon.awssdk:s3-transfer-manager:2.54.17",
  "software.amazon.s3.analyticsaccelerator:analyticsaccelerator-s3:1.2.1",
];

/** Returns the interpreter of a virtual environment that holds PyIceberg and PySpark. */
export async function installPython(): Promise<string> {
  const venv = await cached("python", pythonPackages, async (dir) => {
    await run("python3", ["-m", "venv", dir], dir);
    await run(join(dir, "bin", "python"), ["-m", "pip", "install", "--quiet", ...pythonPackages], dir);
  });
  return join(venv, "bin", "python");
}

/** Returns the interpreter of a virtual environment that holds DuckDB and its Iceberg extension. */
export async function installDuckDbReader(): Promise<string> {
  const packages = ["duckdb", "duckdb-extension-iceberg", "duckdb-extension-avro"].map((name) => `${name}==1.5.5`);
  const venv = await cached("duckdb", packages, async (dir) => {
    await run("python3", ["-m", "venv", dir], dir);
    await run(join(dir, "bin", "python"), ["-m", "pip", "install", "--quiet", ...packages], dir);
  });
  return join(venv, "bin", "python");
}

/** Returns a folder whose `node_modules` holds chdb. At 550 MB it is installed only when first needed. */
export function installChdb(): Promise<string> {
  const chdb = "chdb@3.4.0";
  return cached("chdb", [chdb], async (dir) => {
    await writeFile(join(dir, "package.json"), '{ "private": true }\n');
    await run("npm", ["install", "--prefix", dir, "--no-audit", "--no-fund", "--ignore-scripts", chdb], dir);
  });
}

/** Returns the folder of the Spark that PySpark brings. */
export async function installSpark(): Promise<string> {
  const lib = join(await installPython(), "..", "..", "lib");
  const [version = ""] = await readdir(lib);
  return join(lib, version, "site-packages", "pyspark");
}

/** Returns the jars that Spark needs for Iceberg tables on S3, with a catalog on Postgres or SQLite. */
export function installSparkJars(): Promise<string[]> {
  return installJars("jars", sparkArtifacts);
}

/** Returns those jars, and the ones with which Spark reads plain files on S3. */
export async function installClusterJars(): Promise<string[]> {
  return [...(await installSparkJars()), ...(await installJars("s3a", s3aArtifacts))];
}

async function installJars(name: string, artifacts: string[]): Promise<string[]> {
  const jars = await cached(name, artifacts, async (dir) => {
    const copy = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy";
    for (const artifact of artifacts) {
      await run("mvn", ["--batch-mode", "--quiet", copy, `-Dartifact=${artifact}`, `-DoutputDirectory=${dir}`], dir);
    }
  });
  const names = await readdir(jars);
  return names.filter((each) => each.endsWith(".jar")).map((each) => join(jars, each));
}

/**
 * Each installer fills a folder of its own and then publishes it with a link, which only one of them can create.
 * Renaming would not do: a virtual environment remembers its path.
 */
export async function cached(name: string, pins: string[], install: (dir: string) => Promise<void>): Promise<string> {
  const root = join(process.env.XDG_CACHE_HOME || join(homedir(), ".cache"), "scd2-lake");
  const link = join(root, `${name}-${createHash("sha256").update(pins.join("\n")).digest("hex").slice(0, 12)}`);
  if (!existsSync(link)) {
    await mkdir(root, { recursive: true });
    const dir = await mkdtemp(`${link}.`);
    try {
      await install(dir);
      await symlink(basename(dir), link);
    } catch (error) {
      await rm(dir, { recursive: true, force: true });
      if (!existsSync(link)) throw error;
    }
  }
  return realpath(link);
}

export async function run(program: string, args: string[], cwd: string): Promise<void> {
  try {
    await promisify(execFile)(program, args, { cwd, maxBuffer: 64 << 20 });
  } catch (error) {
    // Maven explains its failures on standard output.
    const { message, stdout = "" } = error as Error & { stdout?: string };
    throw new Error(`Cannot install the peer engines (they need python3, Java 17 and Maven): ${message}${stdout}`);
  }
}

export async function requireProgram(program: string, remedy: string): Promise<void> {
  await promisify(execFile)("sh", ["-c", 'command -v "$0"', program]).catch(() => {
    throw new Error(`${program} is not installed. ${remedy}`);
  });
}
