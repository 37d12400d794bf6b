// A standalone Spark master, two workers and the Connect server, with S3 and Postgres, all on 127.0.0.1.
import { once } from "node:events";
import { mkdir, readFile, rm, writeFile } from "node:fs/promises";
import { connect } from "node:net";
import { join } from "node:path";
import { installClusterJars, installSpark, requireProgram } from "../peers.ts";
import { freePort, startPostgres } from "../postgres.ts";
import { createBucket } from "../s3.ts";
import { type StartedS3, startCeph } from "../s3-servers.ts";
import { type Daemon, startDaemon } from "./daemon.ts";
import {
  BUCKETS,
  configIni,
  EXECUTOR_MEMORY,
  LOG_SETTINGS,
  type Services,
  sparkDefaults,
  testEnvironment,
} from "./settings.ts";

export interface Stand {
  /** The path of scd2's settings for the stand. */
  readonly config: string;
  /** Each with its executor. */
  readonly workers: readonly Daemon[];
  /** The path of the Connect server's log. */
  readonly driverLog: string;
  /** Deletes the tables too. Settings and logs stay in the folder. */
  stop(): Promise<void>;
}

export async function startStand(dir: string, startS3: () => Promise<StartedS3> = startCeph): Promise<Stand> {
  await requireProgram("java", "Run `apt-get install openjdk-17-jre-headless`.");
  for (const folder of ["conf", "scratch"]) await mkdir(join(dir, folder), { recursive: true });
  const undo: (() => Promise<void>)[] = [() => rm(join(dir, "scratch"), { recursive: true, force: true })];
  const stop = async (): Promise<void> => {
    for (const step of undo.splice(0).reverse()) await step();
  };

  try {
    const s3 = await startS3();
    undo.push(s3.stop);
    for (const bucket of Object.values(BUCKETS)) await createBucket(s3, bucket);
    // Only now, so that a missing server is told of before a long download.
    const [home, jars] = await Promise.all([installSpark(), installClusterJars()]);
    const postgres = await startPostgres();
    undo.push(postgres.stop);
    const masterUrl = `spark://127.0.0.1:${await freePort()}`;
    const services = { dir, s3, postgresUri: postgres.url, masterUrl, connectPort: await freePort() };
    await writeFile(join(dir, "conf", "spark-defaults.conf"), sparkDefaults(services, jars));
    await writeFile(join(dir, "conf", "log4j2.properties"), LOG_SETTINGS);

    const workers = await startSpark(services, (name, [script = "", ...args]) => {
      const command = ["bash", join(home, "bin", script), ...args];
      const daemon = startDaemon(command, { cwd: dir, env: environment(home, services), log: logOf(dir, name) });
      undo.push(daemon.kill);
      return daemon;
    });
    const config = join(dir, "config.ini");
    await writeFile(join(dir, "tests.env"), testEnvironment(services));
    await writeFile(config, configIni(services));
    return { config, workers, driverLog: logOf(dir, "connect"), stop };
  } catch (error) {
    await stop();
    throw error;
  }
}

/** Returns the workers, once each has started its executor. */
async function startSpark(
  { dir, masterUrl, connectPort }: Services,
  launch: (name: string, command: string[]) => Daemon,
): Promise<Daemon[]> {
  const daemonOf = (role: string): string[] => [
    ...["spark-class", `org.apache.spark.deploy.${role}`],
    ...["--host", "127.0.0.1", "--webui-port", "0"],
  ];
  async function startWorker(name: string): Promise<Daemon> {
    const resources = ["--cores", "1", "--memory", EXECUTOR_MEMORY, "--work-dir", join(dir, "scratch", name)];
    const worker = launch(name, [...daemonOf("worker.Worker"), ...resources, masterUrl]);
    await worker.until(async () => (await readFile(logOf(dir, name), "utf8")).includes("Launch command"));
    return worker;
  }

  const masterPort = new URL(masterUrl).port;
  const master = launch("master", [...daemonOf("master.Master"), "--port", masterPort]);
  await master.until(() => isListening(Number(masterPort)));
  const server = "org.apache.spark.sql.connect.service.SparkConnectServer";
  const driver = launch("connect", ["spark-submit", "--class", server, "spark-internal"]);
  const [, ...workers] = await Promise.all([
    driver.until(() => isListening(connectPort)),
    startWorker("worker-1"),
    startWorker("worker-2"),
  ]);
  return workers;
}

function environment(home: string, { dir, s3 }: Services): NodeJS.ProcessEnv {
  return {
    PATH: process.env.PATH,
    JAVA_HOME: process.env.JAVA_HOME,
    LC_ALL: "C.UTF-8",
    SPARK_HOME: home,
    SPARK_CONF_DIR: join(dir, "conf"),
    SPARK_LOCAL_DIRS: join(dir, "scratch"),
    SPARK_LOCAL_IP: "127.0.0.1",
    SPARK_DAEMON_MEMORY: "512m",
    SPARK_DAEMON_JAVA_OPTS: "-XX:+UseSerialGC -XX:TieredStopAtLevel=1",
    AWS_EC2_METADATA_DISABLED: "true",
    AWS_REGION: s3.region,
    // Ceph 16 rejects the checksums that newer AWS SDKs send by default.
    AWS_REQUEST_CHECKSUM_CALCULATION: "WHEN_REQUIRED",
    AWS_RESPONSE_CHECKSUM_VALIDATION: "WHEN_REQUIRED",
  };
}

function logOf(dir: string, name: string): string {
  return join(dir, `${name}.log`);
}

async function isListening(port: number): Promise<boolean> {
  const socket = connect(port, "127.0.0.1");
  try {
    await once(socket, "connect");
    return true;
  } catch {
    return false;
  } finally {
    socket.destroy();
  }
}
