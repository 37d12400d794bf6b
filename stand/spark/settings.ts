// The files that configure the stand's Spark, and scd2 for it.
import { join } from "node:path";
import type { S3Server } from "../s3.ts";

export const BUCKETS = { source: "source-data", warehouse: "warehouse" } as const;
const TOKEN = "stand-connect-token";
export const EXECUTOR_MEMORY = "3g";

export interface Services {
  readonly dir: string;
  readonly s3: S3Server;
  readonly postgresUri: string;
  readonly masterUrl: string;
  readonly connectPort: number;
}

export const LOG_SETTINGS = `rootLogger.level = warn
rootLogger.appenderRef.console.ref = console
appender.console.type = Console
appender.console.name = console
appender.console.layout.type = PatternLayout
appender.console.layout.pattern = %d{ISO8601} %p %c{1}: %m%n%ex{5}
logger.deploy.name = org.apache.spark.deploy
logger.deploy.level = info
`;

export function sparkDefaults({ dir, s3, postgresUri, masterUrl, connectPort }: Services, jars: string[]): string {
  const database = new URL(postgresUri);
  const java = `-XX:+UseSerialGC -Djava.io.tmpdir=${join(dir, "scratch")}`;
  const catalog = {
    type: "jdbc",
    uri: `jdbc:postgresql://${database.host}${database.pathname}`,
    "jdbc.user": database.username,
    "jdbc.password": database.password,
    warehouse: `s3://${BUCKETS.warehouse}`,
    "io-impl": "org.apache.iceberg.io.ResolvingFileIO",
    "client.region": s3.region,
    "s3.endpoint": s3.endpoint,
    "s3.path-style-access": true,
    "s3.access-key-id": s3.accessKey,
    "s3.secret-access-key": s3.secretKey,
  };
  const settings = {
    "spark.master": masterUrl,
    "spark.master.rest.enabled": false,
    "spark.ui.enabled": false,
    "spark.driver.host": "127.0.0.1",
    "spark.connect.grpc.binding.address": "127.0.0.1",
    "spark.connect.grpc.binding.port": connectPort,
    "spark.connect.authenticate.token": TOKEN,
    "spark.driver.extraClassPath": jars.join(":"),
    "spark.executor.extraClassPath": jars.join(":"),
    "spark.sql.extensions": "org.apache.iceberg.spark.extensions.IcebergSparkSessionExtensions",
    "spark.sql.warehouse.dir": join(dir, "scratch"),
    "spark.sql.catalog.default": "org.apache.iceberg.spark.SparkCatalog",
    ...prefixed("spark.sql.catalog.default.", catalog),
    ...prefixed("spark.hadoop.", s3aSettings(s3)),
    // Spark never closes a session's catalog. A collection closes its connection to Postgres.
    "spark.cleaner.periodicGC.interval": "1min",

    // For two cores. The driver only plans, so its code is compiled quickly rather than well.
    "spark.driver.memory": "2g",
    "spark.driver.extraJavaOptions": `${java} -XX:TieredStopAtLevel=1 -XX:ReservedCodeCacheSize=256m`,
    "spark.executor.memory": EXECUTOR_MEMORY,
    "spark.executor.extraJavaOptions": `${java} -Xms1g`,
    "spark.sql.shuffle.partitions": 4,
    "spark.locality.wait": 0,
    // Or each session would compile its queries' code afresh.
    "spark.sql.artifact.isolation.enabled": false,
    "spark.sql.codegen.cache.maxEntries": 2000,
  };
  return Object.entries(settings)
    .map(([key, value]) => `${key} ${value}\n`)
    .join("");
}

/** For sources on S3, which Spark reads through Hadoop. */
export function s3aSettings(s3: S3Server): Record<string, string> {
  return {
    "fs.s3a.endpoint": s3.endpoint,
    "fs.s3a.endpoint.region": s3.region,
    "fs.s3a.path.style.access": "true",
    "fs.s3a.aws.credentials.provider": "org.apache.hadoop.fs.s3a.SimpleAWSCredentialsProvider",
    "fs.s3a.access.key": s3.accessKey,
    "fs.s3a.secret.key": s3.secretKey,
  };
}

export function prefixed(prefix: string, settings: object): Record<string, unknown> {
  return Object.fromEntries(Object.entries(settings).map(([key, value]) => [prefix + key, value]));
}

export function configIni({ s3, postgresUri, connectPort }: Services): string {
  return `[global]
source = s3://${BUCKETS.source}

[catalog]
uri = ${postgresUri}
warehouse = s3://${BUCKETS.warehouse}

[s3]
endpoint = ${s3.endpoint}
region = ${s3.region}
access_key = ${s3.accessKey}
secret_key = ${s3.secretKey}

[spark]
url = sc://127.0.0.1:${connectPort}
token = ${TOKEN}
`;
}

/** Shell lines that aim the tests at the stand. */
export function testEnvironment({ s3, postgresUri, connectPort }: Services): string {
  return `export SCD2_TEST_SPARK_URL='sc://127.0.0.1:${connectPort}/;token=${TOKEN}'
export SCD2_TEST_POSTGRES_URI='${postgresUri}'
export SCD2_TEST_S3_ENDPOINT='${s3.endpoint}'
export SCD2_TEST_S3_ACCESS_KEY='${s3.accessKey}'
export SCD2_TEST_S3_SECRET_KEY='${s3.secretKey}'
`;
}
