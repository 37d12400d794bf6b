// Installs Debezium's embedded engine with its Postgres connector. Needs Java 17 and Maven.
import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { cached, run } from "./peers.ts";

const VERSION = "3.7.1.Final";
const ARTIFACTS = ["debezium-embedded", "debezium-connector-postgres"];

/** Returns the class path. Maven works out what the two jars need only from a project file. */
export async function installDebezium(): Promise<string> {
  const jars = await cached("debezium", [VERSION, ...ARTIFACTS], async (dir) => {
    const named = (group: string, artifact: string): string =>
      `<groupId>${group}</groupId><artifactId>${artifact}</artifactId><version>${VERSION}</version>`;
    const dependencies = ARTIFACTS.map((artifact) => `<dependency>${named("io.debezium", artifact)}</dependency>`);
    await writeFile(
      join(dir, "pom.xml"),
      `<project><modelVersion>4.0.0</modelVersion>${named("scd2", "peer")}
        <dependencies>${dependencies.join("")}</dependencies></project>`,
    );
    const copy = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies";
    await run("mvn", ["--batch-mode", "--quiet", copy, "-DincludeScope=runtime", `-DoutputDirectory=${dir}`], dir);
  });
  return join(jars, "*");
}
