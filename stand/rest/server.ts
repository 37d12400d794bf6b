// Iceberg's own REST server, from the jar of its tests, over its JDBC catalog. Needs a JDK 17 and Maven.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { writeFile } from "node:fs/promises";
import { delimiter, join } from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { cached, installSparkJars, peerVersions, requireProgram, run } from "../peers.ts";
import type { S3Server } from "../s3.ts";

/** `group:artifact:version`, and any classifier. */
const ARTIFACTS = [
  `org.apache.iceberg:iceberg-core:${peerVersions.iceberg}`,
  `org.apache.iceberg:iceberg-core:${peerVersions.iceberg}:tests`,
  `org.apache.iceberg:iceberg-aws:${peerVersions.iceberg}`,
  "org.eclipse.jetty.ee10:jetty-ee10-servlet:12.1.15",
  "org.slf4j:slf4j-simple:2.0.17",
];

export interface RestServer {
  /** The address of a new, empty catalog, whose pointers are in the SQLite file `database`. */
  newCatalog(database: string, warehouse: string, s3?: S3Server): Promise<string>;
  stop(): Promise<void>;
}

/** Returns the class path. */
export async function installRestServer(): Promise<string> {
  const jars = await cached("rest", ARTIFACTS, async (dir) => {
    const named = (artifact: string): string => {
      const tags = ["groupId", "artifactId", "version", "classifier"];
      return artifact
        .split(":")
        .map((part, index) => `<${tags[index]}>${part}</${tags[index]}>`)
        .join("");
    };
    const dependencies = ARTIFACTS.map((artifact) => `<dependency>${named(artifact)}</dependency>`).join("");
    await writeFile(
      join(dir, "pom.xml"),
      `<project><modelVersion>4.0.0</modelVersion>${named("scd2:peer:1")}<dependencies>${dependencies}</dependencies></project>`,
    );
    const copy = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies";
    await run("mvn", ["--batch-mode", "--quiet", copy, "-DincludeScope=runtime", `-DoutputDirectory=${dir}`], dir);
  });
  const shared = (await installSparkJars()).filter((jar) => /(aws-bundle|sqlite-jdbc)[^/]*$/.test(jar));
  return [join(jars, "*"), ...shared].join(delimiter);
}

/** It also ends when this process does. */
export async function startRestServer(): Promise<RestServer> {
  await requireProgram("javac", "Run `apt-get install openjdk-17-jdk-headless`.");
  const options = [
    "-XX:+UseSerialGC",
    "-XX:TieredStopAtLevel=1",
    "-Xmx512m",
    "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
  ];
  const source = fileURLToPath(new URL("Server.java", import.meta.url));
  const env = {
    PATH: process.env.PATH,
    LC_ALL: "C.UTF-8",
    AWS_EC2_METADATA_DISABLED: "true",
    // Ceph 16 rejects the checksums that newer AWS SDKs send by default.
    AWS_REQUEST_CHECKSUM_CALCULATION: "WHEN_REQUIRED",
    AWS_RESPONSE_CHECKSUM_VALIDATION: "WHEN_REQUIRED",
  };
  const child = spawn("java", [...options, "-cp", await installRestServer(), source], { env });
  const closed = once(child, "close");
  let log = "";
  child.stderr.on("data", (text) => {
    log = (log + text).slice(-4000);
  });
  // A dead server is reported by the missing answer.
  child.stdin.on("error", () => {});
  const answers = createInterface(child.stdout)[Symbol.asyncIterator]();

  return {
    async newCatalog(database, warehouse, s3) {
      const settings = {
        uri: `jdbc:sqlite:${database}?busy_timeout=60000&synchronous=off`,
        warehouse,
        "jdbc.schema-version": "V1",
        // Like most servers, it then wants a table's namespace to exist.
        "jdbc.strict-mode": "true",
        ...(s3 && {
          "io-impl": "org.apache.iceberg.aws.s3.S3FileIO",
          "client.region": s3.region,
          "s3.endpoint": s3.endpoint,
          "s3.path-style-access": "true",
          "s3.chunked-encoding-enabled": "false",
          "s3.access-key-id": s3.accessKey,
          "s3.secret-access-key": s3.secretKey,
        }),
      };
      const pairs = Object.entries(settings).map((pair) => pair.join("="));
      child.stdin.write(`${pairs.join("\t")}\n`);
      const { done, value } = await answers.next();
      if (done) throw new Error(`The REST server has ended:\n${log}`);
      return value;
    },
    async stop() {
      child.stdin.end();
      await closed;
    },
  };
}
