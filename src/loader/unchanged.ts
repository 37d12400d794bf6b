import { blamingFiles } from "../engine/damage.ts";
import { quoteName } from "../engine/sql.ts";
import { required } from "../errors.ts";
import { ADDRESS, fileNumberSql } from "../tablefiles/address.ts";
import { inBatches, suspectsOf } from "../tablefiles/fetch.ts";
import { selectRows } from "../tablefiles/select.ts";
import { findingKinds } from "./validate.ts";
import { narrowColumns, type Workspace } from "./workspace.ts";

/**
 * Drops the source's rows that equal their stored version, and returns how many. Only a row with the stored end can,
 * so a load that closes versions never reads the table's other columns.
 */
export async function dropUnchanged(work: Workspace): Promise<number> {
  const { run, session, target, history } = work;
  const { sameEnd } = findingKinds(work);
  const narrowIds = narrowColumns(history).map((field) => field.id);
  const others = target.schema.fields.filter((field) => !narrowIds.includes(field.id));
  const numbers = await session.all<{ number: number }>(
    `SELECT DISTINCT ${fileNumberSql("address")} AS number FROM findings WHERE ${sameEnd} ORDER BY 1`,
  );
  const files = numbers.map(({ number }) => ({ file: required(work.files[number], "a file").file, deletes: [] }));
  const equal = others.map(({ name }) => `old.${quoteName(name)} IS NOT DISTINCT FROM new.${quoteName(name)}`);

  await session.run("CREATE OR REPLACE TABLE unchanged (address BIGINT)");
  for await (const batch of inBatches(run, files)) {
    const stored = await selectRows(session, target.metadata, target.schema.fields, batch, work.numberOf);
    await blamingFiles(session, suspectsOf(batch), () =>
      session.run(`INSERT INTO unchanged SELECT new.${ADDRESS} FROM incoming_rows AS new JOIN (
          SELECT stored.*, pairs.next_address AS ${ADDRESS}_new FROM (${stored}) AS stored
          JOIN (SELECT address, next_address FROM findings WHERE ${sameEnd}) AS pairs ON stored.${ADDRESS} = pairs.address
        ) AS old ON new.${ADDRESS} = old.${ADDRESS}_new
        WHERE ${equal.join(" AND ") || "true"}`),
    );
  }
  const { total } = await session.one<{ total: bigint }>("SELECT count(*) AS total FROM unchanged");
  await session.run(`
    INSERT INTO dropped FROM unchanged;
    DELETE FROM findings WHERE next_address IN (FROM unchanged);
    DROP TABLE unchanged`);
  return Number(total);
}
