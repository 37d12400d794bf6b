// Installs the other engines that the interop tests and the benchmarks run. Needs python3, Java 17 and Maven.
import { execFile } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync } from "node:fs";
import { mkdir, mkdtemp, readdir, realpath, rm, symlink } from "node:fs/promises";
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

/** Returns the interpreter of a virtual environment that holds PyIceberg and PySpark. */
export async function installPython(): Promise<string> {
  const venv = await cached("python", pythonPackages, async (dir) => {
    await run("python3", ["-m", "venv", dir], dir);
    await run(join(dir, "bin", "python"), ["-m", "pip", "install", "--quiet", ...pythonPackages], dir);
  });
  return join(venv, "bin", "python");
}

/** Returns the jars that Spark needs for Iceberg tables on S3, with a catalog on Postgres or SQLite. */
export async function installSparkJars(): Promise<string[]> {
  const jars = await cached("jars", sparkArtifacts, async (dir) => {
    const copy = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy";
    for (const artifact of sparkArtifacts) {
      await run("mvn", ["--batch-mode", "--quiet", copy, `-Dartifact=${artifact}`, `-DoutputDirectory=${dir}`], dir);
    }
  });
  const names = await readdir(jars);
  return names.filter((name) => name.endsWith(".jar")).map((name) => join(jars, name));
}

/**
 * Each installer fills a folder of its own and then publishes it with a link, which only one of them can create.
 * Renaming would not do: a virtual environment remembers its path.
 */
async function cached(name: string, pins: string[], install: (dir: string) => Promise<void>): Promise<string> {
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

async function run(program: string, args: string[], cwd: string): Promise<void> {
  try {
    await promisify(execFile)(program, args, { cwd, maxBuffer: 64 << 20 });
  } catch (error) {
    // Maven explains its failures on standard output.
    const { message, stdout = "" } = error as Error & { stdout?: string };
    throw new Error(`Cannot install the peer engines (they need python3, Java 17 and Maven): ${message}${stdout}`);
  }
}
