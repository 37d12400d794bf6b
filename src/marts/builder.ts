import { isDeepStrictEqual } from "node:util";
import type { Table } from "../catalog/table.ts";
import { required } from "../errors.ts";
import { currentSchema } from "../iceberg/metadata.ts";
import type { Field, TableMetadata } from "../iceberg/types.ts";
import type { Run } from "../run/run.ts";
import { inexactPowers, termFields, withGroups } from "./aggregate.ts";
import { isBuilt, martState } from "./built.ts";
import { fingerprintOf, type Mart } from "./definition.ts";
import { FactReader, type Facts } from "./facts.ts";
import { joinKeys } from "./join-keys.ts";
import { type Destination, destinationOf, findMartTable, periodField } from "./layout.ts";
import { type Lookup, prepareLookup } from "./lookup.ts";
import type { MartOptions, MartRows } from "./options.ts";
import { type Days, formatDay, today } from "./periods.ts";
import { originOf } from "./relation.ts";
import { commitPeriod, type Replacement, storePeriod } from "./store.ts";

export interface Built {
  readonly rows: MartRows;
  /** Undefined in a dry run. */
  readonly table: Table | undefined;
}

const NO_ROWS: MartRows = { facts: 0, unmatched: 0, written: 0 };

/** Builds periods in order, from one reading of the lookup. */
export class Builder {
  readonly #run: Run;
  readonly #mart: Mart;
  readonly #options: MartOptions;
  readonly #lastDay: number;
  /** The table as it was last read or committed. */
  #table: Promise<Table | undefined> | undefined;
  #reader: FactReader | undefined;
  #lookup: Lookup | undefined;
  #hasSeenColumns = false;
  #hasCommitted = false;
  /** Whether reading the lookup has failed, as it would for every later period. */
  lacksLookup = false;

  constructor(run: Run, mart: Mart, options: MartOptions, lastDay: number) {
    this.#run = run;
    this.#mart = mart;
    this.#options = options;
    this.#lastDay = lastDay;
  }

  async isBuilt(period: Days): Promise<boolean> {
    return isBuilt(martState(await this.#metadata()), this.#mart, period);
  }

  async build(period: Days): Promise<Built> {
    const built = await this.#build(period);
    if (built.table) {
      this.#table = Promise.resolve(built.table);
      this.#hasCommitted = true;
    }
    return built;
  }

  async close(): Promise<void> {
    await this.#lookup?.release();
  }

  async #metadata(): Promise<TableMetadata | undefined> {
    this.#table ??= findMartTable(this.#run, this.#mart);
    return (await this.#table)?.metadata;
  }

  async #build(period: Days): Promise<Built> {
    const [run, mart, { dryRun }] = [this.#run, this.#mart, this.#options];
    const existing = await this.#metadata();
    if (!this.#reader) {
      if (!dryRun) await run.engine.expectCatalog();
      this.#reader = new FactReader(run, mart, await originOf(run, mart.facts, run.config.baseDir));
    }
    const knowsColumns = martState(existing)?.periods?.[fingerprintOf(mart)] !== undefined;
    const facts = await this.#reader.read(period, !knowsColumns);
    if (!facts) return this.#empty(period, required(existing, "the mart's table"));

    const query = { dialect: run.engine.dialect, mart, period, facts, lookup: await this.#lookupFor(facts, period) };
    const terms = await termFields(run.duckdb, query);
    for (const name of this.#hasSeenColumns ? [] : inexactPowers(query, terms)) {
      run.notice(`The measure ${name} is a float, as every power is. Write x * x to keep decimals exact.`);
    }
    this.#hasSeenColumns = true;
    const replacement = this.#replacement(period, terms, existing);
    return withGroups(run, query, terms, async (groups, rows) => ({
      rows,
      table: dryRun ? undefined : await storePeriod(run, replacement, groups, rows.written),
    }));
  }

  async #empty(period: Days, existing: TableMetadata): Promise<Built> {
    if (this.#options.dryRun) return { rows: NO_ROWS, table: undefined };
    const terms = currentSchema(existing).fields.filter((field) => field !== periodField(existing, this.#mart));
    return { rows: NO_ROWS, table: await commitPeriod(this.#run, this.#replacement(period, terms, existing), []) };
  }

  #replacement(period: Days, terms: readonly Field[], existing: TableMetadata | undefined): Replacement {
    // A run never drops the periods that it has built itself.
    const replace = (this.#options.replace ?? false) && !this.#hasCommitted;
    const destinationIn = (metadata: TableMetadata | undefined): Destination =>
      destinationOf(this.#run.config, this.#mart, terms, metadata, replace);
    const isOver = period.last < today(this.#mart.timeZone);
    if (!isOver) this.#run.notice(`${formatDay(period.last)}: the period is not over, so it still counts as missing.`);
    return { mart: this.#mart, period, isOver, destination: destinationIn(existing), destinationIn };
  }

  /** It is read again only if the facts' keys have changed their types. */
  async #lookupFor(facts: Facts, { first }: Days): Promise<Lookup | undefined> {
    const [run, mart, known] = [this.#run, this.#mart, this.#lookup];
    if (!mart.lookup) return undefined;
    if (known) {
      const keys = await joinKeys(run.duckdb, mart.name, mart.lookup, {
        fact: facts.fields,
        lookup: known.sourceFields,
      });
      if (isDeepStrictEqual(keys, known.keys)) return known;
      this.#lookup = undefined;
      await known.release();
    }
    this.lacksLookup = true;
    this.#lookup = await prepareLookup(run, mart, mart.lookup, facts.fields, { first, last: this.#lastDay });
    this.lacksLookup = false;
    return this.#lookup;
  }
}
