import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { exportTable, mart } from "../../src/index.ts";
import { AD_MARTS, adsModel, cardsModel, periodsModel, roundingFloats } from "../marts/models.ts";
import { testMartRules } from "../marts/rules.ts";
import { adsIn, cardsIn, EXAMPLES, linesOf, martIn, withExample } from "../marts/support.ts";
import { failure } from "../support/failure.ts";
import { newLake } from "../support/lake.ts";
import { startClickHouse } from "./support/clickhouse.ts";
import { sparkLake } from "./support/spark-lake.ts";

test("the ad example runs from ClickHouse, which sends only the day's events, back into ClickHouse", async () => {
  const clickhouse = await startClickHouse();
  onTestFinished(clickhouse.stop);
  for (const statement of (await readFile(join(EXAMPLES, "ads/generate.sql"), "utf8")).split(";\n")) {
    if (statement.trim()) await clickhouse.sql(statement);
  }
  async function textOf(table) {
    const [names, ...rows] = (await clickhouse.sql(`SELECT * FROM ${table} FORMAT TSVWithNames`)).trim().split("\n");
    return rows.map((row) => Object.fromEntries(row.split("\t").map((value, at) => [names.split("\t")[at], value])));
  }
  // One host rests on the second day.
  await clickhouse.sql(`ALTER TABLE ad_events UPDATE host = 'site1.example'
    WHERE host = 'site0.example' AND toDate(event_time) = '2024-03-02' SETTINGS mutations_sync = 1`);
  const instant = (text) => Date.parse(`${text.replace(" ", "T")}Z`);
  const events = (await textOf("ad_events")).map((event) => ({
    ...event,
    to_view_ms: instant(event.view_time) - instant(event.event_time),
  }));
  const data = { events, creatives: await textOf("ad_creatives") };
  const lake = await newLake();
  await withExample(lake, "ads", (text) => text.replace(/\$\{CLICKHOUSE_URI\}/g, clickhouse.uri));
  const linesIn = (text) => text.trim().replaceAll("\t", " ").replaceAll("\\N", "null").split("\n").sort();

  for (const [name, column] of Object.entries(AD_MARTS)) {
    const { stages } = await mart({ config: lake.config, name, start: "2024-02-29", end: "2024-03-03" });
    const pulled = stages.filter((stage) => stage.name === "pull").map((stage) => stage.rows);
    expect(pulled).toEqual([0, 300, 10_000, 10_000, 10_000]);
    await exportTable({ config: lake.config, table: name, to: clickhouse.uri });
    const stored = await clickhouse.sql(`SELECT * FROM ${name} SETTINGS output_format_decimal_trailing_zeros = 1`);
    expect(linesIn(stored).map(roundingFloats)).toEqual(adsModel(data, column));
  }

  const periods = await readFile(join(EXAMPLES, "ads/periods.sql"), "utf8");
  const expected = periodsModel(data);
  expect(expected).toContain("2024-03-03 null site0.example null null null null 2");
  const there = linesIn(await clickhouse.sql(periods)).map((line) =>
    line.replace(/^((?:\S+ ){5})([01])/, (_, head, bit) => head + (bit === "1")),
  );
  expect(there.sort()).toEqual(expected);
  const { stdout } = await lake.cli("sql", periods, "--format", "jsonl");
  expect(
    stdout
      .trim()
      .split("\n")
      .map((line) => Object.values(JSON.parse(line)).map(String).join(" "))
      .sort(),
  ).toEqual(expected);

  const [, spread] = /```sql\n([^`]*)```/.exec(await readFile(join(EXAMPLES, "ads/README.md"), "utf8"));
  const direct = `SELECT host, avg(visit_seconds) AS mean, varPop(visit_seconds) AS variance FROM ad_events
    WHERE event_time < '2024-03-03' GROUP BY host`;
  const agreeing = `SELECT countIf(abs(a.mean - b.mean) < 1e-6 AND abs(a.variance - b.variance) < 1e-6)
    FROM (${spread}) AS a JOIN (${direct}) AS b USING host`;
  expect(await clickhouse.sql(agreeing)).toBe("40\n");
});

describe("on Spark", () => {
  const newMart = async (settings = {}) => martIn(await sparkLake(), settings, { engine: "spark" });

  testMartRules(newMart);

  test("the engines take turns on the card example", async () => {
    const lake = await sparkLake();
    const expected = cardsModel(await cardsIn(lake), ["2024-01-31", "2024-02-29"]);
    const [name, start, end] = ["ft_txn_aggr", "2024-01-01", "2024-02-29"];
    await mart({ config: lake.config, name, date: start });

    expect((await mart({ ...lake.onSpark, name, start, end })).rows).toEqual(expected.rows);
    expect(await linesOf(lake, name)).toEqual(expected.lines);
    expect((await mart({ config: lake.config, name, start, end, missing: true })).status).toBe("unchanged");
  });

  test("a mart of the ad example is built from files", async () => {
    const lake = await sparkLake();
    const { events, creatives } = await adsIn(lake);
    await mart({ ...lake.onSpark, name: "ads_by_user", date: "2024-03-01" });
    const firstDay = events.filter((event) => event.event_time < "2024-03-02");
    expect((await linesOf(lake, "ads_by_user")).map(roundingFloats)).toEqual(
      adsModel({ events: firstDay, creatives }, "user_id"),
    );
  });

  test("a database, a text file and a function that Spark lacks are refused by name", async () => {
    const m = await newMart({ facts: "pull:events" });
    await expect(m.day("2024-01-10")).rejects.toSatisfy(failure("usage", /Spark cannot read pull:events/));

    await writeFile(join(m.dir, "facts.csv"), "k,t,x\n1,2024-01-10,1\n");
    await m.define({ facts: "facts.csv" });
    await expect(m.day("2024-01-10")).rejects.toSatisfy(failure("usage", /facts.csv is not Parquet/));

    await m.facts("SELECT 1 AS k, DATE '2024-01-10' AS t, 1 AS x");
    await m.define({ facts: "in/facts", measures: "entropy(x) AS e" });
    await expect(m.day("2024-01-10")).rejects.toSatisfy(failure("usage", /for Spark: .*entropy/));
  });
});
