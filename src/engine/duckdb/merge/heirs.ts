import { required } from "../../../errors.ts";
import { ROW_ID } from "../../../iceberg/lineage.ts";
import { namingDamage } from "../../damage.ts";
import { ADDRESS, quoteName, quoteText } from "../../sql.ts";
import { fileNumberSql, type RowSet } from "../address.ts";
import { inBatches, suspectsOf, withoutDeletes } from "../fetch.ts";
import { INHERITED_ID } from "../rewrite.ts";
import { selectRows } from "../select.ts";
import type { Workspace } from "./workspace.ts";

/** The staged rows that replace a stored one, each with that row's id. Undefined if no such row has an id. */
export async function exportHeirs(work: Workspace): Promise<RowSet | undefined> {
  const { run, session, target, numberOf } = work;
  if (!work.files.some(({ file }) => file.lineage)) return undefined;
  const pairs = `SELECT address, next_address FROM findings WHERE ${work.rules.replaced(work.isStored)}`;
  const numbers = await session.all<{ number: number }>(
    `SELECT DISTINCT ${fileNumberSql("address")} AS number FROM (${pairs}) ORDER BY 1`,
  );
  if (numbers.length === 0) return undefined;
  const files = numbers.map(({ number }) => withoutDeletes(required(work.files[number], "a file").file));

  await session.run(`CREATE OR REPLACE TABLE heirs (${ADDRESS} BIGINT, ${INHERITED_ID} BIGINT)`);
  for await (const batch of inBatches(run, files, [ROW_ID], work.wanted)) {
    const stored = await selectRows(session, target.metadata, [ROW_ID], batch, numberOf);
    await namingDamage(session, suspectsOf(batch), () =>
      session.run(`INSERT INTO heirs SELECT next_address, ${quoteName(ROW_ID.name)} FROM (${stored})
        JOIN (${pairs}) ON ${ADDRESS} = address`),
    );
  }
  const path = run.scratchPath(".parquet");
  const counts = await session.all<{ number: number; total: bigint }>(
    `SELECT ${fileNumberSql(ADDRESS)} AS number, count(*) AS total FROM heirs GROUP BY ALL`,
  );
  await session.run(`COPY (FROM heirs ORDER BY 1) TO ${quoteText(path)} (FORMAT parquet); DROP TABLE heirs`);
  const byNumber = new Map(counts.map(({ number, total }) => [number, Number(total)]));
  return { path, numberOf, countIn: (file) => byNumber.get(numberOf(file)) ?? 0 };
}
