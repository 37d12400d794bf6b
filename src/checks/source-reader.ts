import { sumOf } from "../collections.ts";
import { startPart } from "../engine/context.ts";
import type { RawRelation } from "../engine/files.ts";
import { StatementError } from "../engine/session.ts";
import { quoteName, unionAll } from "../engine/sql.ts";
import { Scd2Error } from "../errors.ts";
import { firstIdOf } from "../history/alterations.ts";
import type { OpenHistory } from "../history/open.ts";
import { findColumn } from "../history/settings.ts";
import { currentState, stateAt } from "../history/state.ts";
import type { Field } from "../iceberg/types.ts";
import type { LoadDefaults } from "../options/derived.ts";
import type { Run, Stage } from "../run/run.ts";
import { isDropped } from "../sources/hints.ts";
import type { SourceListing } from "../sources/list.ts";
import type { Source } from "../sources/open.ts";
import { openShaped } from "../sources/shaped.ts";
import { deleteCondition, type Reading, refuseMisfits, selectSource } from "../sources/typed.ts";
import { ownName } from "./columns.ts";
import type { Findings } from "./findings.ts";

export const BATCH_BYTES = 256 << 20;

/** In the words of either engine. */
const NO_SUCH_COLUMN = /Referenced (column|table) .* not found|^\[UNRESOLVED_COLUMN/;
const BAD_CONDITION = /(Parser|Binder|Catalog|Conversion) Error|multiple statements|^\[(?!FAILED_READ_FILE)/;

interface Pass {
  readonly listing: SourceListing;
  readonly options: LoadDefaults;
  readonly stage: Stage;
  readonly batchBytes?: number;
  /** Sees each batch, also one with no rows. */
  opened?(source: Source): Promise<void>;
}

interface Typing {
  readonly options: LoadDefaults;
  /** The table's columns that the source carries. */
  readonly stored: readonly Field[];
  /** Those of them that it must have. */
  readonly essential: readonly Field[];
  /** More fields, which `reading.sourceNames` fills. */
  readonly others?: readonly Field[];
  readonly reading: Partial<Reading>;
}

interface Typed {
  /** From `selectSource`. */
  readonly select: string;
  /** The stored columns, under the names that they have in `select`. */
  readonly fields: readonly Field[];
  /** A select list that gives them our names. */
  readonly renaming: string;
}

/** Reads the sources of any kind as the table's columns are today. */
export class SourceReader {
  readonly #run: Run;
  readonly #target: OpenHistory;
  readonly #findings: Findings;
  /** By flag, whether any source so far had the columns of its condition. */
  readonly #applied = new Map<string, boolean>();

  constructor(run: Run, target: OpenHistory, findings: Findings) {
    this.#run = run;
    this.#target = target;
    this.#findings = findings;
  }

  /** Gives `work` a SELECT for each batch of a source's files. One batch at a time is on the local disk. */
  async read(
    { listing, options, stage, batchBytes = BATCH_BYTES, opened }: Pass,
    selectOf: (source: Source, relation: RawRelation) => Promise<string>,
    work: (select: string) => Promise<void>,
  ): Promise<void> {
    const { engine } = this.#run;
    const { schema, history } = this.#target;
    const key = history.key.map(({ name }) => name);
    const state = stateAt(this.#target.table.metadata, this.#target.snapshot);
    const encodingOf = (field: Field): string | undefined => state?.encodings?.[firstIdOf(state, field)];
    const hints = { options, key, encodingOf, fields: schema.fields, timeZone: history.timeZone };
    for (const batch of engine.batches(listing.files, (file) => file.size, batchBytes)) {
      const done = startPart(stage);
      const source = await openShaped(this.#run, { ...listing, files: batch }, hints);
      await opened?.(source);
      const files = source.files.filter((file) => file.rows > 0);
      const rows = sumOf(files, (file) => file.rows);
      stage.expect(rows);
      // A table that is read in place lists no files.
      if (source.relations.length > 0 && (files.length > 0 || source.files.length === 0)) {
        await engine.namingDamage(files, async () => {
          const selects: string[] = [];
          for (const relation of source.relations) selects.push(await selectOf(source, relation));
          await work(unionAll(selects));
        });
      }
      await source.release();
      const bytes = sumOf(batch, (file) => file.size);
      done(listing.location, rows, bytes);
    }
  }

  /** Notes the columns that the table lacks, and refuses values that do not fit. */
  async typed(source: Source, relation: RawRelation, typing: Typing): Promise<Typed> {
    const { options, stored, essential, others = [] } = typing;
    const present = relation.columns;
    const fields = stored.map((field) => ({ ...field, name: this.#nameIn(present, field), required: false }));

    const lacking = essential.find((field) => !findColumn(present, this.#nameIn(present, field)));
    if (lacking) {
      const message = `The source ${source.location} has no column "${lacking.name}". Give the sources of this table.`;
      throw new Scd2Error("refused", message);
    }
    const unpaired = present.map(({ name }) => name).filter((name) => !findColumn(fields, name));
    for (const name of unpaired.filter((each) => !isDropped(each, options.drop))) {
      this.#findings.addOnce("missing-column", `${name} of ${source.location}`);
    }

    const select = selectSource(
      { ...source, relations: [relation] },
      {
        ...typing.reading,
        fields: [...fields, ...others],
        timeZone: this.#target.history.timeZone,
        drop: unpaired,
        deleteWhen: await this.condition(relation, "--delete-when", options.deleteWhen),
        nullIfMissing: true,
      },
    );
    await refuseMisfits(this.#run.engine, select);
    const renaming = fields.map((field) => `${quoteName(field.name)} AS ${ownName(field)}`).join(", ");
    return { select, fields, renaming };
  }

  /** The condition, unless the files lack a column that it names. */
  async condition({ select }: RawRelation, flag: string, condition: string | undefined): Promise<string | undefined> {
    if (condition === undefined) return undefined;
    const { engine } = this.#run;
    if (!this.#applied.has(flag)) this.#applied.set(flag, false);
    const trial = `SELECT * FROM (${select}) AS raw WHERE ${deleteCondition(condition)}`;
    try {
      await engine.verify(trial);
      // Some conditions fail only on the values, such as a comparison of text with a number.
      await engine.run(`SELECT count(*) FROM (${trial})`);
    } catch (error) {
      if (!(error instanceof StatementError)) throw error;
      if (NO_SUCH_COLUMN.test(error.reason)) return undefined;
      if (!BAD_CONDITION.test(error.reason)) throw error;
      throw new Scd2Error("usage", `${flag} is not a valid condition on the source. (${error.reason})`);
    }
    this.#applied.set(flag, true);
    return condition;
  }

  noticeIdleConditions(): void {
    for (const [flag, applied] of this.#applied) {
      if (!applied) this.#run.notice(`No source has the columns that ${flag} names, so it deletes nothing.`);
    }
  }

  /** A source from before a column was renamed has its old name. */
  #nameIn(present: readonly { readonly name: string }[], field: Field): string {
    if (findColumn(present, field.name)) return field.name;
    const { table, schema } = this.#target;
    const state = currentState(table.metadata) ?? {};
    const former = table.metadata.schemas
      .flatMap((each) => each.fields)
      .filter((each) => firstIdOf(state, each) === firstIdOf(state, field))
      .findLast(({ name }) => findColumn(present, name) && !findColumn(schema.fields, name));
    return (former ?? field).name;
  }
}
