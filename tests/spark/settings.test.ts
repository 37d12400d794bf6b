import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { expect, test } from "vitest";
import { loadConfig } from "../../src/options/load.ts";
import { sparkSettings } from "../../src/options/spark.ts";
import { failure } from "../support/failure.ts";
import { tempDir } from "../support/temp-dir.ts";

async function load(text: string, env = {}) {
  const config = join(await tempDir(), "config.ini");
  await writeFile(config, text);
  return loadConfig({ config }, env);
}

async function settingsOf(text: string, env = {}) {
  const { spark, baseDir } = await load(text, env);
  return sparkSettings(spark, baseDir);
}

test.each([
  ["sc://spark", { address: "spark:15002", tls: false }],
  ["sc://[::1]:7/;user_id=etl;token=a%2Bb=", { address: "[::1]:7", tls: false, userId: "etl", token: "a+b=" }],
  ["sc://spark:443/;token=t", { tls: true }],
  ["sc://spark\ntoken = t", { tls: true, token: "t" }],
  ["sc://spark/;use_ssl=false;token=t", { tls: false }],
])("reads the url %j", async (url, expected) => {
  expect(await settingsOf(`[spark]\nurl = ${url}`)).toMatchObject(expected);
});

test.each(["spark://h:7077", "sc://h:70000", "sc://h/;tokne=hunter22", "sc://h/;use_ssl=maybe", "sc://u:hunter22@h"])(
  "refuses the url %s without repeating it",
  async (url) => {
    await expect(settingsOf(`[spark]\nurl = ${url}`)).rejects.toSatisfy(
      failure("usage", /^(?!.*hunter22)Invalid \[spark\] url.*sc:\/\/host:port/),
    );
  },
);

test("stands beside the old jobs' keys, in their section or in its own", async () => {
  const old = "[Iceberg]\ncatalog: lake\n[Spark]\nspark.master: local[*]\napp_name: job\n";
  for (const text of [`${old}url: sc://a`, `${old}[spark]\nurl = sc://a`]) {
    expect(await settingsOf(text)).toMatchObject({ address: "a:15002", options: {} });
  }
  expect(await settingsOf(old, { SCD2_SPARK_URL: "sc://b:1" })).toMatchObject({ address: "b:1" });
  await expect(load(`${old}tokn: x`)).rejects.toSatisfy(failure("usage", /Did you mean "token"/));
});

test("a variable that is not set matters only on Spark", async () => {
  const { spark, baseDir } = await load(`[spark]\nurl = sc://a\ntoken = $\{UNSET}`);
  expect(() => sparkSettings(spark, baseDir)).toThrow(/needs the variable UNSET/);
});
