// An ORC file for an engine that reads it where it lies. Only its metadata is fetched, and chdb is not needed.
import type { OrcOrigin } from "../../../engine/files.ts";
import type { Shape } from "../../../engine/footers.ts";
import { quoteName, quoteText } from "../../../engine/sql.ts";
import { Scd2Error } from "../../../errors.ts";
import type { Run } from "../../../run/run.ts";
import { type SourceHints, wantedType } from "../../hints.ts";
import type { SourceFile } from "../../list.ts";
import { type OrcFile, openStoredOrc } from "./file.ts";
import { KIND } from "./messages.ts";
import {
  isFromJava,
  isFromSpark,
  isMarkedInstant,
  isReadAsInstant,
  isUnnamed,
  namedColumns,
  type OrcColumn,
  shapeOf,
  storedColumns,
  unsupported,
  withinColumn,
  writerZone,
} from "./schema.ts";
import { FIRST_GREGORIAN_DAY } from "./times.ts";
import { inTurn } from "./turns.ts";

const DAY_MS = 86_400_000;

function sqlTypeOf(shape: Shape): string {
  if (shape.kind === "leaf") return shape.type;
  if (shape.kind === "list") return `${sqlTypeOf(shape.element)}[]`;
  if (shape.kind === "map") return `MAP(${sqlTypeOf(shape.key)}, ${sqlTypeOf(shape.value)})`;
  return `STRUCT(${shape.fields.map((field) => `${quoteName(field.name)} ${sqlTypeOf(field)}`).join(", ")})`;
}

/** Whether the statistics leave room for a day before the calendars agree. */
function mayBeEarly({ footer }: OrcFile, { id, type }: OrcColumn): boolean {
  const { values, dates, timestamps } = footer.statistics[id] ?? {};
  if (values === 0 || footer.stripes.length === 0) return false;
  const millis = timestamps?.minUtc ?? timestamps?.min ?? -Infinity;
  // The year's margin covers every zone.
  return (type.kind === KIND.date ? (dates?.min ?? -Infinity) : millis / DAY_MS) < FIRST_GREGORIAN_DAY + 366;
}

/** What a column holds that Spark may change. */
function doubtOf(file: OrcFile, column: OrcColumn): string | undefined {
  const within = withinColumn(column);
  if (within.some(({ type }) => type.kind === KIND.instant)) return "ORC's timestamp with local time zone";
  const times = within.filter(({ type }) => type.kind === KIND.date || type.kind === KIND.timestamp);
  if (!isFromSpark(file) && times.some((each) => mayBeEarly(file, each))) return "days before 1584";
  if (within.slice(1).some((each) => times.includes(each) && each.type.kind !== KIND.date && !isMarkedInstant(each))) {
    return "timestamps within a list, map or struct";
  }
  return within.map(unsupported).find(Boolean);
}

/** A Parquet file with these columns and no rows. */
async function writeFooter(run: Run, shapes: readonly Shape[]): Promise<string> {
  const path = run.scratchPath(".parquet");
  const nulls = shapes.map((shape) => `CAST(NULL AS ${sqlTypeOf(shape)}) AS ${quoteName(shape.name)}`);
  const session = await run.duckdb.session();
  await session.run(`COPY (SELECT ${nulls.join(", ")} WHERE false) TO ${quoteText(path)} (FORMAT parquet)`);
  return path;
}

export async function describeOrc(
  run: Run,
  source: SourceFile,
  hints: SourceHints,
): Promise<{ orc: OrcOrigin; localPath: string; tookNames: boolean }> {
  const file = await openStoredOrc(run.storage, source);
  const columns = namedColumns(file, hints.options?.columns);
  for (const column of columns) {
    const doubt = doubtOf(file, column);
    if (doubt === undefined) continue;
    throw new Scd2Error(
      "usage",
      `The column "${column.name}" of ${file.location} may hold ${doubt}, which Spark does not read exactly. ` +
        "Run this without --engine spark.",
    );
  }
  const hasClocks = columns.flatMap(withinColumn).some(({ type }) => type.kind === KIND.timestamp);
  const zone = hasClocks ? await writerZone(file) : undefined;
  const isClock = (column: OrcColumn): boolean =>
    column.type.kind === KIND.timestamp && !isReadAsInstant(column, wantedType(column.name, hints));
  const shapes = columns.map(
    (column): Shape => (isClock(column) ? { kind: "leaf", name: column.name, type: "TIMESTAMP" } : shapeOf(column)),
  );
  const ownNames = storedColumns(file).map(({ name }) => name);
  const stored = columns.map((column, index) => ({
    name: ownNames[index] ?? column.name,
    asText: isClock(column),
  }));
  const needsZone = zone === undefined || columns.flatMap(withinColumn).some(isMarkedInstant);
  return {
    orc: {
      rows: file.footer.rows ?? 0,
      columns: stored,
      zones: hasClocks ? [...new Set([zone ?? hints.timeZone ?? "UTC", ...(needsZone ? [] : ["UTC"])])] : undefined,
      isFromJava: isFromJava(file),
    },
    tookNames: isUnnamed(file),
    localPath: await inTurn(run, () => writeFooter(run, shapes)),
  };
}
