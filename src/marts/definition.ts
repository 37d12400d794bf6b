import { createHash } from "node:crypto";
import { join } from "node:path";
import type { TableName } from "../catalog/catalog.ts";
import { parseTableName } from "../catalog/table-name.ts";
import { groupBy } from "../collections.ts";
import {
  type Expression,
  parseExpression,
  parseList,
  parseTerms,
  split,
  sqlOf,
  type Term,
} from "../engine/expressions.ts";
import { RESERVED_PREFIX } from "../engine/sql.ts";
import { Scd2Error } from "../errors.ts";
import { checkTimeZone } from "../history/time.ts";
import { toPath } from "../location.ts";
import type { Config } from "../options/config.ts";
import { fileOptionsOf } from "../options/derived.ts";
import { type MartSettings, martSettings } from "../options/mart.ts";
import type { FileOptions } from "../sources/hints.ts";

export interface LookupDefinition {
  readonly origin: string;
  readonly on: readonly { readonly fact: Expression; readonly lookup: Expression }[];
  readonly where: Expression | undefined;
  /** Unset, it is `current` for a history, and any other relation is taken whole. */
  readonly at: MartSettings["lookupAt"];
  readonly join: "inner" | "left";
  readonly latestBy: readonly Expression[];
}

/** A `[mart.NAME]` section, parsed and checked as far as it can be without data. */
export interface Mart {
  readonly name: string;
  readonly table: TableName;
  readonly manifestPath: string;
  readonly facts: string;
  readonly factsWhere: Expression | undefined;
  readonly fileOptions: FileOptions | undefined;
  readonly time: string;
  readonly timeZone: string;
  readonly factsTimeZone: string | undefined;
  readonly partitionColumn: string | undefined;
  /** The zones in which the dates of `partitionColumn` may have been cut. */
  readonly partitionZones: readonly string[];
  readonly period: "day" | "month";
  readonly periodColumn: string;
  readonly lookup: LookupDefinition | undefined;
  readonly groupBy: readonly Term[];
  readonly measures: readonly Term[];
}

export function settingOf(name: string, key: string): string {
  return `[mart.${name}] ${key}`;
}

function needed<T>(value: T | undefined, name: string, key: string, what: string): T {
  if (value !== undefined) return value;
  throw new Scd2Error("usage", `[mart.${name}] has no ${key}. Set it to ${what}.`);
}

function defineLookup(name: string, settings: MartSettings): LookupDefinition | undefined {
  const { lookupOn, lookupWhere, lookupAt, lookupJoin, lookupLatestBy } = settings;
  if (!(settings.lookup ?? lookupOn ?? lookupWhere ?? lookupAt ?? lookupJoin ?? lookupLatestBy)) return undefined;
  const origin = needed(settings.lookup, name, "lookup", "a table, files or pull:NAME, or remove the lookup_ keys");
  const pairs = needed(lookupOn, name, "lookup_on", "pairs such as fact_column = lookup_column");
  const on = parseList(pairs, settingOf(name, "lookup_on")).map((pair) => {
    const [fact = [], lookup = fact, ...more] = split(pair, "=");
    if (fact.length > 0 && lookup.length > 0 && more.length === 0) return { fact, lookup };
    throw new Scd2Error(
      "usage",
      `Invalid ${settingOf(name, "lookup_on")}: expected pairs such as fact_column = lookup_column, with commas between.`,
    );
  });
  if (lookupLatestBy && lookupAt && lookupAt !== "current") {
    throw new Scd2Error(
      "usage",
      `[mart.${name}] picks a key's row twice: with lookup_at = ${lookupAt}, and with lookup_latest_by. Remove one.`,
    );
  }
  return {
    origin,
    on,
    where: lookupWhere === undefined ? undefined : parseExpression(lookupWhere, settingOf(name, "lookup_where")),
    at: lookupAt,
    join: lookupJoin ?? "inner",
    latestBy: lookupLatestBy === undefined ? [] : parseList(lookupLatestBy, settingOf(name, "lookup_latest_by")),
  };
}

/** The SQL of `group_by` and `measures`. */
export function termsOf({ groupBy, measures }: Mart): Expression[] {
  return [...groupBy, ...measures].map(({ expression }) => expression);
}

function checkNames(mart: Mart): void {
  const names = [...mart.groupBy, ...mart.measures].map(({ name }) => name).concat(mart.periodColumn);
  for (const [name, alike] of groupBy(names, (each) => each.toLowerCase())) {
    if (alike.length === 1 && !name.startsWith(RESERVED_PREFIX)) continue;
    const problem = alike.length > 1 ? "stands for two columns" : "is reserved";
    throw new Scd2Error("usage", `In [mart.${mart.name}], the name "${alike[0]}" ${problem}. Give another with AS.`);
  }
}

export function defineMart(config: Config, name: string): Mart {
  const settings = martSettings(config, name);
  const { factsWhere, groupBy: groups, manifest } = settings;
  const [timeZone = "UTC", factsTimeZone, partitionZone] = [
    settings.timeZone,
    settings.factsTimeZone,
    settings.partitionTimeZone,
  ].map((zone) => zone && checkTimeZone(zone));
  if (partitionZone) needed(settings.partitionColumn, name, "partition_column", "the column of partition_time_zone");
  if (manifest?.includes("://")) {
    throw new Scd2Error("usage", `Invalid ${settingOf(name, "manifest")}: expected a file on the local disk.`);
  }
  const measures = needed(settings.measures, name, "measures", "a list such as sum(amount) AS total");
  const mart: Mart = {
    name,
    table: parseTableName(settings.table ?? name, config.catalog.namespace),
    manifestPath: manifest
      ? toPath(manifest, config.baseDir)
      : join(config.logDir, `mart-${name.replace(/[/\\]/g, "_")}.jsonl`),
    facts: needed(settings.facts, name, "facts", "a table, files or pull:NAME"),
    factsWhere: factsWhere === undefined ? undefined : parseExpression(factsWhere, settingOf(name, "facts_where")),
    fileOptions: fileOptionsOf(settings),
    time: needed(settings.time, name, "time", "the column that says when a fact happened"),
    timeZone,
    factsTimeZone,
    partitionColumn: settings.partitionColumn,
    partitionZones: partitionZone ? [partitionZone] : [timeZone, factsTimeZone ?? "UTC"],
    period: needed(settings.period, name, "period", "day or month"),
    periodColumn: settings.periodColumn ?? "report_dt",
    lookup: defineLookup(name, settings),
    groupBy: groups === undefined ? [] : parseTerms(groups, settingOf(name, "group_by")),
    measures: parseTerms(measures, settingOf(name, "measures")),
  };
  checkNames(mart);
  return mart;
}

/** Changes with what a period's rows mean. Where the facts and the lookup lie is no part of that. */
export function fingerprintOf(mart: Mart): string {
  const { lookup } = mart;
  // Stored fingerprints have a cast's two colons as two words.
  const words = (sql: Expression = []): string[] => sql.flatMap(({ text }) => (text === "::" ? [":", ":"] : text));
  const meaning = [
    [
      mart.period,
      mart.periodColumn,
      mart.time,
      mart.timeZone,
      mart.factsTimeZone ?? mart.timeZone,
      words(mart.factsWhere),
    ],
    [mart.groupBy, mart.measures].map((terms) => terms.map(({ name, expression }) => [name, words(expression)])),
    lookup && [
      lookup.on.map((pair) => [sqlOf(pair.fact), sqlOf(pair.lookup)]),
      [words(lookup.where), lookup.at ?? "current", lookup.join, lookup.latestBy.map(words)],
    ],
  ];
  return createHash("sha256").update(JSON.stringify(meaning)).digest("hex").slice(0, 16);
}
