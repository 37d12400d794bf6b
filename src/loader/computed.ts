// Gives a table its surrogate key and current flag, and fills them in the versions of a load of any kind.
import type { RawRelation } from "../engine/files.ts";
import { IS_DELETE } from "../engine/merge.ts";
import { quoteName, RESERVED_PREFIX } from "../engine/sql.ts";
import { Scd2Error } from "../errors.ts";
import { computedColumns } from "../history/computed.ts";
import { COMPUTED, DEFAULT_COLUMNS, findColumn, type TableSettings } from "../history/settings.ts";
import type { Field } from "../iceberg/types.ts";
import { isDropped } from "../sources/hints.ts";
import { sourceColumns } from "../sources/infer.ts";
import type { Source } from "../sources/open.ts";
import type { Reading } from "../sources/typed.ts";
import { shellWord } from "../text.ts";
import type { Load } from "./context.ts";
import type { LoadOptions } from "./options.ts";
import type { RowRule } from "./refusal.ts";

/** The fields that `copy_init` adds. They have no ids yet. */
export function newComputedFields(options: LoadOptions): Field[] {
  const {
    key = DEFAULT_COLUMNS.key,
    validFrom = DEFAULT_COLUMNS.validFrom,
    validTo = DEFAULT_COLUMNS.validTo,
  } = options;
  const taken = [...key, validFrom, validTo];
  return COMPUTED.flatMap(({ option, flag, type }) => {
    const name = options[option];
    if (name === undefined) return [];
    if (name.trim() !== "" && !isDropped(name, taken) && !name.toLowerCase().startsWith(RESERVED_PREFIX)) {
      taken.push(name);
      return { id: 0, name, required: false, type };
    }
    throw new Scd2Error(
      "usage",
      `${flag} names "${name}", which is reserved or has another role. Give a name of its own.`,
    );
  });
}

/**
 * A source that has a computed column of the table which it replaces keeps the setting: as an ordinary column, it would
 * go stale. If it `isOwn`, the values are worked out anew, since the key or the open end may change.
 */
export function keepingComputed(
  options: LoadOptions,
  source: Source,
  before: TableSettings | undefined,
  isOwn: boolean,
): LoadOptions {
  const kept = { ...options };
  for (const { option } of COMPUTED) {
    const name = before?.[option];
    if (name === undefined || !findColumn(sourceColumns(source), name)) continue;
    kept[option] ??= name;
    if (isOwn) kept.drop = [...(kept.drop ?? []), name];
  }
  return kept;
}

interface Filling extends Pick<Reading, "drop" | "extra"> {
  /** Adds the computed columns to a `selectSource` of the others. */
  fill(select: string): string;
  /** What a source that has such a column itself must meet. */
  readonly rules: readonly RowRule[];
}

const FLAG_WORDS = { true: "'true', 't', 'yes', 'y', '1'", false: "'false', 'f', 'no', 'n', '0'" };

export function filling({ run, history }: Load, source: Source, drop: readonly string[] = []): Filling {
  const columns = computedColumns(run.engine.dialect, history);
  const sent = columns
    .filter(({ field }) => findColumn(sourceColumns(source), field.name) && !isDropped(field.name, drop))
    .map(({ field }) => ({ field, alias: `${RESERVED_PREFIX}sent_${field.id}` }));
  const textOf = (name: string) => (relation: RawRelation) => {
    const shape = findColumn(relation.columns, name);
    return `lower(CAST(${shape ? `raw.${quoteName(shape.name)}` : "NULL"} AS VARCHAR))`;
  };
  const values = columns.map(({ field, value }) => `${value} AS ${quoteName(field.name)}`);
  return {
    drop: [...drop, ...columns.map(({ field }) => field.name)],
    extra: Object.fromEntries(sent.map(({ field, alias }) => [alias, textOf(field.name)])),
    fill: (select) => (values.length > 0 ? `SELECT *, ${values.join(", ")} FROM (${select})` : select),
    rules: sent.map(({ field: { id, name }, alias }) => {
      const isFlag = id === history.currentFlag?.id;
      const differs = isFlag
        ? `if(${quoteName(name)}, ${alias} NOT IN (${FLAG_WORDS.true}), ${alias} NOT IN (${FLAG_WORDS.false}))`
        : `${alias} <> ${quoteName(name)}`;
      return {
        condition: `NOT ${IS_DELETE} AND ${differs}`,
        broken: `the source's ${name} is not what ${isFlag ? "its end" : "its key and start"} make it`,
        remedy:
          `The table fills that column itself. Leave the source's out with --drop ${shellWord(name)}, ` +
          "or keep it under another name with --select.",
      };
    }),
  };
}
