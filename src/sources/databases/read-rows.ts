import { rm } from "node:fs/promises";
import { basename } from "node:path";
import { startPart } from "../../engine/context.ts";
import { copyParquet } from "../../engine/duckdb/copy-parquet.ts";
import { type Session, StatementError } from "../../engine/session.ts";
import { quoteName, quoteText } from "../../engine/sql.ts";
import { required, Scd2Error } from "../../errors.ts";
import { formatTime, parseTime } from "../../history/time.ts";
import type { ReadSettings } from "../../options/pull.ts";
import type { Run, Stage } from "../../run/run.ts";
import type { SourceFile, SourceListing } from "../list.ts";
import { type Axis, parsePoint } from "./axis.ts";
import { databaseSource } from "./connectors.ts";
import { type Column, MAX_READERS, MISFIT, misfitIn, type Piece } from "./database.ts";
import { type Relation, withRelation } from "./relation.ts";

export function noticeIdlePartitioning(run: Pick<Run, "notice">, settings: ReadSettings): void {
  const { section, partitionColumn, partitioningMode: mode, lowerBound, upperBound } = settings;
  const bounds = { lower_bound: lowerBound, upper_bound: upperBound };
  const [idle, reason] =
    partitionColumn === undefined
      ? [{ partitioning_mode: mode, ...bounds }, "without partition_column"]
      : [mode === undefined || mode === "range" ? {} : bounds, `with partitioning_mode ${mode}`];
  for (const [key, value] of Object.entries(idle)) {
    if (value !== undefined) run.notice(`${section} ${key} has no effect ${reason}.`);
  }
}

/** Conditions of which each row of the relation that meets `filter` meets exactly one. */
async function partitionConditions(relation: Relation, settings: ReadSettings, filter: string): Promise<string[]> {
  const { partitionColumn, numPartitions: count = 1, partitioningMode: mode = "range", section } = settings;
  if (partitionColumn === undefined || count === 1) return ["true"];
  const { dialect } = relation;
  const { name, type } = relation.column(partitionColumn);
  const value = dialect.quoteName(name);
  if (mode === "hash") return byRemainder(dialect.hash(value), count);

  const { axis } = type;
  if (!axis || (mode === "mod" && (axis.type !== "number" || axis.scale > 0))) {
    throw new Scd2Error(
      "usage",
      `${section} partition_column is ${type.name}, but partitioning_mode ${mode} needs ` +
        `${mode === "mod" ? "a whole number" : "an exact number, a date or a timestamp"}. Use partitioning_mode hash.`,
    );
  }
  if (mode === "mod") return byRemainder(value, count);

  const [lower, upper] = [boundOf(settings, "lower", axis), boundOf(settings, "upper", axis)];
  if (lower !== undefined && upper !== undefined && lower > upper) {
    throw new Scd2Error("usage", `${section} lower_bound is above upper_bound. Swap them.`);
  }
  const found = lower === undefined || upper === undefined ? await relation.extent(partitionColumn, filter) : undefined;
  const [first, last] = [lower ?? found?.min, upper ?? found?.max];
  if (first === undefined || last === undefined) return ["true"];
  const cuts = cutsBetween(first, last, count).map((cut) => dialect.literal(axis, cut));
  if (cuts.length === 0) return ["true"];
  const inner = cuts.slice(1).map((cut, index) => `${value} >= ${cuts[index]} AND ${value} < ${cut}`);
  return [`${value} < ${cuts[0]} OR ${value} IS NULL`, ...inner, `${value} >= ${cuts.at(-1)}`];
}

/** The first part takes whatever no other does, such as NULL and NaN. */
function byRemainder(value: string, count: number): string[] {
  const remainder = `abs(${value} % ${count})`;
  const others = Array.from({ length: count - 1 }, (_, index) => `${remainder} = ${index + 1}`);
  return [`coalesce(${remainder}, 0) NOT BETWEEN 1 AND ${count - 1}`, ...others];
}

function cutsBetween(first: bigint, last: bigint, count: number): bigint[] {
  const cuts = Array.from({ length: count }, (_, part) => first + ((last - first + 1n) * BigInt(part)) / BigInt(count));
  return [...new Set(cuts)].filter((cut) => cut > first);
}

function boundOf(settings: ReadSettings, end: "lower" | "upper", axis: Axis): bigint | undefined {
  const text = settings[`${end}Bound`];
  const point = text === undefined ? undefined : parsePoint(axis, text);
  if (text === undefined || point !== undefined) return point;
  throw new Scd2Error(
    "usage",
    `${settings.section} ${end}_bound is not a value of partition_column. Give a ${axis.type}, or leave it out.`,
  );
}

// These files are read once or twice and then removed, so they are written for speed.
const WRITER_OPTIONS = "FORMAT parquet, COMPRESSION snappy, DICTIONARY_SIZE_LIMIT 2048, WRITE_BLOOM_FILTER false";

export interface PulledFile extends SourceFile {
  readonly localPath: string;
  readonly rows: number;
}

interface Reading {
  readonly relation: Relation;
  readonly settings: ReadSettings;
  readonly columns: readonly Column[];
  /** A condition in the database's SQL. */
  readonly filter: string;
  /** Further columns, in the engine's SQL. */
  readonly constants?: readonly string[];
}

/**
 * The items of several sources, which work at once, each one item ahead. The first failure ends it, and the sources
 * are then the caller's to stop. Several loops may share it.
 */
async function* interleave<T>(sources: readonly AsyncIterator<T>[]): AsyncGenerator<T> {
  const asked = new Map<AsyncIterator<T>, Promise<{ source: AsyncIterator<T>; answer: IteratorResult<T> }>>();
  function ask(source: AsyncIterator<T>): void {
    const next = source.next().then((answer) => ({ source, answer }));
    // It may fail while nobody waits for it.
    next.catch(() => {});
    asked.set(source, next);
  }

  sources.forEach(ask);
  while (asked.size > 0) {
    const { source, answer } = await Promise.race(asked.values());
    // Asking again puts it last in the race, so that none is starved.
    asked.delete(source);
    if (answer.done) continue;
    ask(source);
    yield answer.value;
  }
}

/** Brings rows to the scratch folder, as at least one Parquet file. Pieces are typed while later ones arrive. */
export async function readRows(run: Run, stage: Stage, reading: Reading): Promise<PulledFile[]> {
  const { relation, settings, columns, filter } = reading;
  const conditions = await partitionConditions(relation, settings, filter);
  const waiting = conditions.values();
  async function* read(): AsyncGenerator<Piece> {
    for (const part of waiting) yield* relation.database.fetch(columns, relation.where(`(${filter}) AND (${part})`));
  }
  const pieces = interleave(Array.from({ length: Math.min(conditions.length, MAX_READERS) }, read));

  const files: PulledFile[] = [];
  await run.duckdb.sideBySide(Array.from({ length: run.duckdb.threads }), async (_, session) => {
    for await (const piece of pieces) {
      const done = startPart(stage);
      const file = await toParquet(run, session, reading, piece);
      files.push(file);
      done(file.location, file.rows, piece.bytes);
    }
  });
  return files;
}

async function toParquet(
  run: Pick<Run, "scratchPath">,
  session: Session,
  reading: Reading,
  piece: Piece,
): Promise<PulledFile> {
  const { columns, settings, constants = [] } = reading;
  const localPath = run.scratchPath(".parquet");
  // The loader tells files apart by their locations.
  const location = `${reading.relation.location} (piece ${basename(localPath, ".parquet")})`;
  const values = columns.map(({ name, type }, index) => {
    const refuse = (text: string): string => `error(${quoteText(`${MISFIT} ${index}: `)} || left(${text}, 80))`;
    return `${type.receive(`sent.c${index}`, refuse)} AS ${quoteName(name)}`;
  });
  const written = await copyParquet(session, {
    select: `SELECT ${[...values, ...constants].join(", ")} FROM ${piece.relation} AS sent`,
    path: localPath,
    options: `${WRITER_OPTIONS}, RETURN_STATS`,
  })
    .then(([file]) => required(file, "a written file"))
    .catch((error: unknown) => {
      throw (error instanceof StatementError && misfitIn(error.reason, columns, settings)) || error;
    });
  const rows = Number(written.count);
  piece.expectRows(rows);
  await rm(piece.path);
  return {
    location,
    localPath,
    rows,
    size: Number(written.file_size_bytes),
    version: "",
    modifiedMs: 0,
    folderValues: [],
  };
}

interface Period {
  readonly column: string;
  /** Microseconds since 1970. `from` is inside, and `to` is not. */
  readonly from: bigint;
  readonly to: bigint;
  /** Where a date or a timestamp without a zone is read. A date is its midnight. */
  readonly timeZone: string;
}

export interface Narrowing {
  readonly keep?: (column: string) => boolean;
  readonly period?: Period;
}

/** Reads the relation of a `[pull.NAME]` section, whatever its strategy, as a stage of its own. */
export function readPull(run: Run, name: string, { keep, period }: Narrowing = {}): Promise<SourceListing> {
  const settings = databaseSource(run.config, name);
  noticeIdlePartitioning(run, settings);
  return run.stage("pull", (stage) =>
    withRelation(run, settings, period ? [period.column] : [], async (relation) => {
      const kept = relation.columns.filter((column) => keep?.(column.name) ?? true);
      // Rows can only be counted if they have a column.
      const columns = kept.length > 0 ? kept : relation.columns.slice(0, 1);
      const filter = period ? within(relation, period) : "true";
      return {
        location: relation.location,
        files: await readRows(run, stage, { relation, settings, columns, filter }),
      };
    }),
  );
}

function within({ column, dialect, location }: Relation, period: Period): string {
  const { name, type } = column(period.column);
  const { axis } = type;
  if (!axis || axis.type === "number") {
    throw new Scd2Error(
      "usage",
      `The column "${period.column}" of ${location} is ${type.name}, not a date or a timestamp. Cast it in columns.`,
    );
  }
  // The point after the last one before it: right also for a date, and where the zone's clocks skip midnight.
  const firstFrom = (instant: bigint): string => {
    const before = parseTime(formatTime(instant - 1n, "timestamptz"), axis.type, period.timeZone, "The period's end");
    return dialect.literal(axis, BigInt(before) + 1n);
  };
  const value = dialect.quoteName(name);
  return `${value} >= ${firstFrom(period.from)} AND ${value} < ${firstFrom(period.to)}`;
}
