import { required } from "../../../errors.ts";
import { countRows } from "../../aggregates.ts";
import { namingDamage } from "../../damage.ts";
import { ADDRESS } from "../../sql.ts";
import { fileNumberSql } from "../address.ts";
import { inBatches, suspectsOf } from "../fetch.ts";
import { selectRows } from "../select.ts";
import type { Workspace } from "./workspace.ts";

/** Drops the source's rows that equal the stored version which they are paired with, and returns how many. */
export async function dropUnchanged(work: Workspace, pairs: string): Promise<number> {
  const { run, session, target } = work;
  const numbers = await session.all<{ number: number }>(
    `SELECT DISTINCT ${fileNumberSql("address")} AS number FROM (${pairs}) ORDER BY 1`,
  );
  const files = numbers.map(({ number }) => ({ file: required(work.files[number], "a file").file, deletes: [] }));

  await session.run("CREATE OR REPLACE TABLE unchanged (address BIGINT)");
  for await (const batch of inBatches(run, files)) {
    const stored = await selectRows(session, target.metadata, target.schema.fields, batch, work.numberOf);
    await namingDamage(session, suspectsOf(batch), () =>
      session.run(`INSERT INTO unchanged SELECT sent.${ADDRESS} FROM incoming_rows AS sent JOIN (
          SELECT stored.*, pairs.next_address AS ${ADDRESS}_sent FROM (${stored}) AS stored
          JOIN (SELECT address, next_address FROM (${pairs})) AS pairs ON stored.${ADDRESS} = pairs.address
        ) AS kept ON sent.${ADDRESS} = kept.${ADDRESS}_sent
        WHERE ${work.rules.sameValues}`),
    );
  }
  const total = await countRows(session, "unchanged");
  await session.run(`
    INSERT INTO dropped FROM unchanged;
    DELETE FROM findings WHERE next_address IN (FROM unchanged);
    DROP TABLE unchanged`);
  return total;
}
