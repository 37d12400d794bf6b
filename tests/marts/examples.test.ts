import { expect, test } from "vitest";
import { mart } from "../../src/marts/mart.ts";
import { newLake } from "../support/lake.ts";
import { AD_MARTS, adsModel, cardsModel, roundingFloats } from "./models.ts";
import { adsIn, cardsIn, linesOf } from "./support.ts";

test("the card example equals a computation without SQL", async () => {
  const lake = await newLake();
  const expected = cardsModel(await cardsIn(lake), ["2024-01-31", "2024-02-29"]);
  const { code, stdout } = await lake.cli(
    "mart",
    "ft_txn_aggr",
    "--start",
    "2024-01-15",
    "--end",
    "2024-02-01",
    "--json",
  );

  expect(code).toBe(0);
  expect(JSON.parse(stdout)).toMatchObject({ status: "committed", table: "default.ft_txn_aggr", rows: expected.rows });
  expect(expected.rows.unmatched).toBeGreaterThan(0);
  expect(await linesOf(lake, "ft_txn_aggr")).toEqual(expected.lines);
  const { table } = await lake.inspect("ft_txn_aggr");
  expect(table.metadata.schemas[0].fields.map(({ name, type }) => `${name} ${type}`)).toEqual([
    "epk_id long",
    "mcc_code decimal(18, 0)",
    "sum_txn decimal(38, 10)",
    "report_dt date",
  ]);
});

test("the ad example's marts, on files, equal a computation without SQL", async () => {
  const lake = await newLake();
  const data = await adsIn(lake);
  for (const [name, column] of Object.entries(AD_MARTS)) {
    const { rows } = await mart({ config: lake.config, name, start: "2024-03-01", end: "2024-03-02" });
    expect((await linesOf(lake, name)).map(roundingFloats)).toEqual(adsModel(data, column));
    expect(rows.unmatched).toBe(data.events.filter((event) => event.campaign_id === "20").length);
  }
});
