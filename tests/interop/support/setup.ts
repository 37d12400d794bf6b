// Global setup: installs the other engines, and starts Ceph unless SCD2_TEST_S3_ENDPOINT names a server.

import { installDebezium } from "../../../stand/debezium.ts";
import { installClusterJars, installDuckDbReader, installPython, requireProgram } from "../../../stand/peers.ts";
import { installRestServer } from "../../../stand/rest/server.ts";
import { startCeph } from "../../../stand/s3-servers.ts";

export default async function setup() {
  await requireProgram("javac", "Run `apt-get install openjdk-17-jdk-headless`.");
  await Promise.all([
    installPython(),
    installDuckDbReader(),
    installClusterJars(),
    installDebezium(),
    installRestServer(),
  ]);
  if (process.env.SCD2_TEST_S3_ENDPOINT) return undefined;
  const ceph = await startCeph();
  process.env.SCD2_TEST_S3_ENDPOINT = ceph.endpoint;
  process.env.SCD2_TEST_S3_ACCESS_KEY = ceph.accessKey;
  process.env.SCD2_TEST_S3_SECRET_KEY = ceph.secretKey;
  return ceph.stop;
}
