import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdir, readdir, readFile } from "node:fs/promises";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { onTestFinished } from "vitest";
import { installDebezium } from "../../../stand/debezium.ts";

const MAIN = fileURLToPath(new URL("Follow.java", import.meta.url));
const KILLED = 137;

/** Real Debezium on one database. It writes each batch of records, with schemas, as a file in `topic`. */
export async function newDebezium(uri: string, dir: string) {
  const classPath = await installDebezium();
  const url = new URL(uri);
  const database = url.pathname.slice(1);
  const topic = join(dir, "topic");
  await mkdir(topic);
  const properties = {
    name: "follow",
    "connector.class": "io.debezium.connector.postgresql.PostgresConnector",
    "database.hostname": url.hostname,
    "database.port": url.port,
    "database.user": decodeURIComponent(url.username),
    "database.password": decodeURIComponent(url.password),
    "database.dbname": database,
    "topic.prefix": "shop",
    "plugin.name": "pgoutput",
    "slot.name": database,
    "slot.retry.delay.ms": 200,
    "skipped.operations": "none",
    "provide.transaction.metadata": true,
    "heartbeat.interval.ms": 500,
    "max.batch.size": 7,
    "poll.interval.ms": 20,
    "offset.storage.file.filename": join(dir, "offsets"),
    "offset.flush.interval.ms": 0,
  };

  async function lines() {
    const texts = await Promise.all((await readdir(topic)).sort().map((name) => readFile(join(topic, name), "utf8")));
    return texts.join("").split("\n").slice(0, -1);
  }

  /** It dies without warning once it has written `lastChange` changes. */
  function start(lastChange = 2 ** 30) {
    const quickStart = ["-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"];
    const java = spawn("java", [...quickStart, "-cp", classPath, MAIN, topic, String(lastChange)]);
    java.stdin.end(
      Object.entries(properties)
        .map((pair) => `${pair.join("=")}\n`)
        .join(""),
    );
    let log = "";
    for (const stream of [java.stdout, java.stderr]) stream.on("data", (text) => (log += text));
    const exited = once(java, "close");
    async function kill() {
      java.kill("SIGKILL");
      await exited;
    }
    onTestFinished(kill);
    return {
      kill,
      async died() {
        if ((await exited)[0] !== KILLED) throw new Error(`Debezium failed:\n${log}`);
      },
      async wrote(text: string) {
        while (!(await lines()).some((line) => line.includes(text))) {
          if (java.exitCode !== null) throw new Error(`Debezium ended before it wrote ${text}:\n${log}`);
          await sleep(100);
        }
      },
    };
  }

  return { topic, lines, start };
}
