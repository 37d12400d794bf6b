// Excel and pandas turn the key 007 into the number 7, which as text is another key.
import { formatTableName } from "../catalog/table-name.ts";
import { SOURCE_FILE, SOURCE_ROW } from "../engine/files.ts";
import { quoteName, unionAll } from "../engine/sql.ts";
import { Scd2Error } from "../errors.ts";
import { findColumn } from "../history/settings.ts";
import { planFiles } from "../iceberg/scan.ts";
import type { Field } from "../iceberg/types.ts";
import { selectsWith } from "../sources/infer.ts";
import { listTable, openInput } from "../sources/input.ts";
import type { Source } from "../sources/open.ts";
import type { Load } from "./context.ts";

const WHOLE_NUMBER = String.raw`\+?\d{1,38}(\.0+)?`;

/** Whether the source stores numbers in this text column, and the table may spell one of them otherwise. */
async function isAtRisk({ run, target, base }: Load, source: Source, { id, name }: Field): Promise<boolean> {
  const stored = source.textColumns.get(name.toLowerCase())?.storedNumbers;
  if (stored === "fractions") return true;
  const hasIntegers = source.relations.some(({ columns }) => {
    const shape = findColumn(columns, name);
    return shape?.kind === "leaf" && /INT(EGER)?$/.test(shape.type);
  });
  if (!stored && !hasIntegers) return false;
  // A zero and a plus sign sort before every other digit.
  const files = await planFiles(run.storage, target.metadata, base);
  return files.some(({ file }) => (file.lower_bounds.get(id)?.[0] ?? 0) < "1".charCodeAt(0));
}

async function refuseRespelt(load: Load, source: Source, table: Source, { name }: Field): Promise<void> {
  const { engine } = load.run;
  const text = `CAST(${quoteName(name)} AS VARCHAR)`;
  const numbersIn = (rows: Source): string =>
    unionAll(
      selectsWith(rows, name).map(
        (select) => `SELECT ${text} AS text, TRY_CAST(${text} AS DECIMAL(38, 0)) AS number,
            ${SOURCE_FILE}, ${SOURCE_ROW} FROM (${select}) WHERE ${engine.dialect.matches(text, WHOLE_NUMBER)}`,
      ),
    );
  // A value with a leading zero was text in the source, and a key that it also has as stored is not being replaced.
  const [first] = await engine.all<{ file: string; row: bigint; sent: string; stored: string }>(`
    WITH sent AS (${numbersIn(source)}), stored AS (SELECT DISTINCT text, number FROM (${numbersIn(table)}))
    SELECT sent.${SOURCE_FILE} AS file, sent.${SOURCE_ROW} AS "row", sent.text AS sent, stored.text AS stored
    FROM sent JOIN stored ON sent.number = stored.number
    WHERE NOT ${engine.dialect.matches("sent.text", String.raw`(\+|0\d).*`)}
      AND NOT EXISTS (SELECT 1 FROM stored AS same WHERE same.text = sent.text)
      AND NOT EXISTS (SELECT 1 FROM sent AS other WHERE other.text = stored.text)
    ORDER BY 1, 2, 4 LIMIT 1`);
  if (!first) return;
  throw new Scd2Error(
    "refused",
    `The number ${first.sent} in ${first.file}, row ${first.row}, would be a new key beside the table's ` +
      `"${first.stored}": the key column "${name}" is text, and the source stores numbers in it. ` +
      "Export that column as text, with each key spelt as it is meant.",
  );
}

/** Refuses a number that the table has as a text key only in another spelling. */
export async function refuseRespeltKeys(load: Load, source: Source): Promise<void> {
  const { run, name, history, base } = load;
  const keys: Field[] = [];
  for (const field of history.key) {
    if (base && field.type === "string" && (await isAtRisk(load, source, field))) keys.push(field);
  }
  if (keys.length === 0) return;
  const table = await openInput(run, await listTable(run, formatTableName(name)));
  for (const key of keys) await run.engine.namingDamage(source.files, () => refuseRespelt(load, source, table, key));
  await table.release();
}
