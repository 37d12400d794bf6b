import { isDeepStrictEqual } from "node:util";
import { commitChange, retryOnConflict } from "../catalog/commit.ts";
import { expectSamePlace, type Table } from "../catalog/table.ts";
import { formatTableName } from "../catalog/table-name.ts";
import type { Kept } from "../engine/session.ts";
import { quoteName } from "../engine/sql.ts";
import { literal, sqlType } from "../engine/types.ts";
import { required, Scd2Error } from "../errors.ts";
import { carrying } from "../history/state.ts";
import { currentSchema, currentSnapshot, defaultSpec } from "../iceberg/metadata.ts";
import { timeTransform } from "../iceberg/partition.ts";
import { entryKey } from "../iceberg/position-deletes.ts";
import { planFiles } from "../iceberg/scan.ts";
import type { DataFile, Field, TableMetadata } from "../iceberg/types.ts";
import type { Run } from "../run/run.ts";
import type { Storage } from "../storage/storage.ts";
import { inexactPowers, termFields, withGroups } from "./aggregate.ts";
import { fingerprintOf, type Mart } from "./definition.ts";
import { type FactReader, type Facts, factReader } from "./facts.ts";
import {
  asMartTable,
  type Destination,
  destinationOf,
  findMartTable,
  firstState,
  isBuilt,
  martState,
  periodField,
  withBuilt,
} from "./layout.ts";
import { joinKeys, type Lookup, prepareLookup } from "./lookup.ts";
import type { MartOptions, MartRows } from "./options.ts";
import { type Days, formatDay, today } from "./periods.ts";
import { originOf } from "./relation.ts";

interface Replacement {
  readonly mart: Mart;
  readonly period: Days;
  /** Facts are still to come in a period that is not. */
  readonly isOver: boolean;
  readonly destination: Destination;
  /** The destination on a later state of the table. */
  destinationIn(existing: TableMetadata | undefined): Promise<Destination>;
}

/** Equal for layouts that can hold the same files. */
function fileLayout(metadata: TableMetadata): string {
  const columns = currentSchema(metadata).fields.map(({ id, name, type }) => [id, name, sqlType(type)]);
  return JSON.stringify([columns, metadata["default-spec-id"], defaultSpec(metadata).fields.map((f) => f.transform)]);
}

/** The period's data files, and the delete files that another engine wrote for them. */
async function filesOf(storage: Storage, metadata: TableMetadata, { mart, period }: Replacement): Promise<DataFile[]> {
  const filter = { fieldId: periodField(metadata, mart).id, min: period.first, max: period.last };
  const planned = await planFiles(storage, metadata, currentSnapshot(metadata), [filter]);
  const files = new Map(planned.flatMap(({ file, deletes }) => [file, ...deletes]).map((f) => [entryKey(f), f]));
  const foreign = [...files.values()].find((file) => file.spec_id !== metadata["default-spec-id"]);
  if (!foreign) return [...files.values()];
  throw new Scd2Error(
    "refused",
    `The file ${foreign.file_path} is partitioned otherwise than the mart, and may hold other periods too. ` +
      "Rewrite it with the engine that wrote it.",
  );
}

/** The rows do not depend on the table, so after a lost race only the commit is made again. */
function commitPeriod(run: Run, replacement: Replacement, added: readonly DataFile[]): Promise<Table> {
  const { mart, period, destination } = replacement;
  return run.stage("commit", () =>
    retryOnConflict(run, mart.table, async (found) => {
      const existing = await asMartTable(run.storage, mart, found);
      const { metadata, replaces } = await replacement.destinationIn(existing?.metadata);
      if (fileLayout(metadata) !== fileLayout(destination.metadata)) {
        throw new Scd2Error(
          "service",
          `The columns of ${formatTableName(mart.table)} changed while the period was computed. Run the command again.`,
        );
      }
      const state = (replaces ? undefined : martState(metadata)) ?? firstState(metadata, mart);
      const { summary, tag } = carrying(replacement.isOver ? withBuilt(state, mart, period) : state);
      const table = { ...existing, name: mart.table, metadata, metadataLocation: existing?.metadataLocation };
      expectSamePlace(destination.metadata, table);
      return commitChange(run, table, {
        added,
        removed: replaces ? [] : await filesOf(run.storage, metadata, replacement),
        removeAll: replaces,
        tag,
        summary: { ...summary, "scd2.command": "mart", "scd2.source": `period ${formatDay(period.last)}` },
      });
    }),
  );
}

/** Writes the groups as data files, and puts those in the place of the period's, in one snapshot. */
async function storePeriod(run: Run, replacement: Replacement, groups: Kept, count: number): Promise<Table> {
  if (count === 0) return commitPeriod(run, replacement, []);
  const { mart, period, destination } = replacement;
  const { metadata } = destination;
  const columns = currentSchema(metadata).fields.map(({ id, name, type }) => {
    const isPeriod = id === periodField(metadata, mart).id;
    const value = isPeriod ? literal("date", period.last) : `CAST(${quoteName(name)} AS ${sqlType(type)})`;
    return `${value} AS ${quoteName(name)}`;
  });
  const select = `SELECT ${columns.join(", ")} FROM ${groups.name}`;
  const value = required(timeTransform(mart.period, "date", period.last), "the period's partition");
  const partition = { spec_id: metadata["default-spec-id"], partition: [value], rows: count };
  const table = { name: mart.table, metadata, metadataLocation: undefined };
  const withFiles = await run.engine.writeTable(table, select, partition);
  return withFiles((files) => commitPeriod(run, replacement, files));
}

interface Built {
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
      this.#reader = factReader(run, mart, await originOf(run, mart.facts, run.config.baseDir));
    }
    const knowsColumns = martState(existing)?.periods?.[fingerprintOf(mart)] !== undefined;
    const facts = await this.#reader(period, !knowsColumns);
    if (!facts) return this.#empty(period, required(existing, "the mart's table"));

    const query = { dialect: run.engine.dialect, mart, period, facts, lookup: await this.#lookupFor(facts, period) };
    const terms = await termFields(run.duckdb, query);
    for (const name of this.#hasSeenColumns ? [] : inexactPowers(query, terms)) {
      run.notice(`The measure ${name} is a float, as every power is. Write x * x to keep decimals exact.`);
    }
    this.#hasSeenColumns = true;
    const replacement = await this.#replacement(period, terms, existing);
    return withGroups(run, query, terms, async (groups, rows) => ({
      rows,
      table: dryRun ? undefined : await storePeriod(run, replacement, groups, rows.written),
    }));
  }

  async #empty(period: Days, existing: TableMetadata): Promise<Built> {
    if (this.#options.dryRun) return { rows: NO_ROWS, table: undefined };
    const terms = currentSchema(existing).fields.filter((field) => field !== periodField(existing, this.#mart));
    return {
      rows: NO_ROWS,
      table: await commitPeriod(this.#run, await this.#replacement(period, terms, existing), []),
    };
  }

  async #replacement(period: Days, terms: readonly Field[], existing: TableMetadata | undefined): Promise<Replacement> {
    // A run never drops the periods that it has built itself.
    const replace = (this.#options.replace ?? false) && !this.#hasCommitted;
    const destinationIn = async (stored: TableMetadata | undefined): Promise<Destination> => {
      const destination = destinationOf(this.#run.config, this.#mart, terms, stored, replace);
      if (stored || this.#options.dryRun) return destination;
      return { ...destination, metadata: await this.#run.catalog.stage(this.#mart.table, destination.metadata) };
    };
    const isOver = period.last < today(this.#mart.timeZone);
    if (!isOver) this.#run.notice(`${formatDay(period.last)}: the period is not over, so it still counts as missing.`);
    return { mart: this.#mart, period, isOver, destination: await destinationIn(existing), destinationIn };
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
