// Wrote tests/fixtures/format-4: `npx tsx tests/format/write-fixture.ts`. A fixture stands for what users have
// stored, so it is never written again; a new stored format gets a new folder.
import { existsSync } from "node:fs";
import { mkdir, mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { dirname, join as joinPath } from "node:path";
import { fileURLToPath } from "node:url";
import { buildApp } from "fauxqs";
import { alter, copyInit, pull, show, tables } from "../../src/index.ts";
import { withRun } from "../../src/run/with-run.ts";
import { startPostgres } from "../../stand/postgres.ts";
import { createClients, PUBLISH, replicationOfCities } from "./jobs.ts";

const FIXTURE = fileURLToPath(new URL("../fixtures/format-4", import.meta.url));
const ROOT = "s3://scd2-format-4";
const SOURCES = {
  "rates-1.csv": "id,rate,dt\n1,1.50,2024-01-01\n1,1.50,2024-01-05\n1,1.75,2024-01-09\n",
  "clients-1.csv": "id,city,phone,changed\nk1,Oslo,1,2024-01-01\nk1,Rome,,2024-01-10\n,,,2024-02-01\n",
};

if (existsSync(FIXTURE)) throw new Error(`${FIXTURE} is already written.`);
process.env.AWS_EC2_METADATA_DISABLED = "true";
const s3 = buildApp({ logger: false });
const endpoint = await s3.listen({ host: "127.0.0.1", port: 0 });
const postgres = await startPostgres();
const dir = await mkdtemp(joinPath(tmpdir(), "scd2-fixture-"));
try {
  await fetch(ROOT.replace("s3:/", endpoint), { method: "PUT" });
  const config = joinPath(dir, "config.ini");
  await writeFile(
    config,
    `[catalog]\nwarehouse = ${ROOT}\n[s3]\nendpoint = ${endpoint}\nregion = us-east-1\npath_style = true\n` +
      `access_key = key\nsecret_key = secret\n${replicationOfCities(postgres.url)}`,
  );
  await withRun("sources", { config }, async ({ storage }) => {
    for (const [name, text] of Object.entries(SOURCES))
      await storage.write(`${ROOT}/source/${name}`, Buffer.from(text));
  });

  const load = (table: string, number: number) => ({ config, table, from: `${ROOT}/source/${table}-${number}.csv` });
  const computed = { currentFlag: "is_current", surrogateKey: "sk" };
  await copyInit({ ...load("rates", 1), kind: "snapshot", atColumn: "dt", mode: "auto", ...computed });
  await alter({ config, table: "rates", rename: { rate: "percent" } });
  await copyInit({
    ...load("clients", 1),
    kind: "events",
    time: "changed",
    keepPrevious: "null",
    truncateWhen: "id IS NULL",
  });
  await alter({ config, table: "clients", types: { phone: "string" } });
  await createClients(postgres.url, "(1, 1, 'Rome', '2024-01-01')", PUBLISH);
  await pull({ config, name: "cities" });

  await withRun("copy", { config }, async ({ storage }) => {
    for await (const { location } of storage.list(ROOT)) {
      const path = `${FIXTURE}/bucket${location.slice(ROOT.length)}`;
      await mkdir(dirname(path), { recursive: true });
      await writeFile(path, await storage.read(location));
    }
  });
  const listed = (await tables({ config })).tables.map((each) => [each.table.split(".")[1], each.metadataLocation]);
  await writeFile(`${FIXTURE}/tables.json`, `${JSON.stringify(Object.fromEntries(listed), null, 2)}\n`);
  for (const table of ["rates", "clients", "cities"]) {
    const lines: string[] = [];
    await show({ config, table, format: "jsonl", write: (text) => void lines.push(text) });
    await writeFile(`${FIXTURE}/${table}.jsonl`, lines.join(""));
  }
} finally {
  await Promise.all([s3.close(), postgres.stop()]);
  await rm(dir, { recursive: true });
}
