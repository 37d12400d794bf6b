import { appendFile, mkdir } from "node:fs/promises";
import { join } from "node:path";
import { type Cluster, openCluster } from "../../../src/engine/spark/cluster.ts";
import { withRun } from "../../../src/run/with-run.ts";
import { installClusterJars } from "../../../stand/peers.ts";
import { prefixed, s3aSettings } from "../../../stand/spark/settings.ts";
import { type Lake, type LakeOptions, newLake } from "../../support/lake.ts";
import { loadInJavaAfterTest } from "./java-reads.ts";
import { callPeer } from "./peer.ts";
import { sparkSettings } from "./shared-lake.ts";

export type SparkLake = Awaited<ReturnType<typeof sparkLake>>;

let served: Promise<string> | undefined;

/** The Connect server in the Spark peer's JVM, unless SCD2_TEST_SPARK_URL names one. Its token is in the URL. */
export async function connectUrl() {
  if (process.env.SCD2_TEST_SPARK_URL) return process.env.SCD2_TEST_SPARK_URL;
  served ??= installClusterJars().then((jars) => callPeer<string>("spark", "serve", { jars }));
  return served;
}

/** A [spark] section whose session sees the catalog and the storage of `lake`. */
export function sparkSection(url: string, lake: Lake) {
  const options = {
    "spark.sql.catalog.default": "org.apache.iceberg.spark.SparkCatalog",
    ...prefixed("spark.sql.catalog.default.", sparkSettings(lake)),
    ...(lake.s3 && s3aSettings(lake.s3)),
    // The tables are tiny, so planning and compiling are all of the cost.
    "spark.sql.shuffle.partitions": 1,
    "spark.sql.adaptive.enabled": false,
    "spark.sql.codegen.wholeStage": false,
  };
  const lines = Object.entries(options).map(([key, value]) => `  ${key} = ${value}\n`);
  return `\n[spark]\nurl = ${url}\noptions =\n${lines.join("")}`;
}

/** A lake, local with SQLite unless told otherwise, on which commands also run with `engine: "spark"`. */
export async function sparkLake(options: LakeOptions = {}) {
  const lake = await newLake(options);
  await mkdir(join(lake.dir, "data"));
  await appendFile(lake.config, sparkSection(await connectUrl(), lake));
  loadInJavaAfterTest(lake, sparkSettings(lake));
  const onSpark = { config: lake.config, engine: "spark" } as const;
  return {
    ...lake,
    /** Spread this into a command's options. */
    onSpark,
    cluster: <T>(work: (cluster: Cluster) => Promise<T>) =>
      withRun("check", onSpark, (run) => {
        const cluster = openCluster(run);
        return work(cluster).finally(cluster.close);
      }),
  };
}
