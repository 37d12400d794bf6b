import { nameList, quoteName } from "../engine/sql.ts";
import { isOpen } from "../history/conditions.ts";
import { identityColumns } from "../history/settings.ts";
import { ADDRESS } from "../tablefiles/address.ts";
import { refuseAny } from "./refusal.ts";
import { namedKeys, type Workspace } from "./workspace.ts";

/** Refuses a source that both deletes a version and delivers it. */
export async function refuseDeletedAndDelivered(work: Workspace): Promise<void> {
  const { run, session, history, keys } = work;
  const rule = {
    broken: "a version is repeated: one row deletes it, and another delivers it",
    remedy: "Send one row for each key and start.",
  };
  const offenders = `SELECT ${namedKeys(history)}, starts AS ${quoteName(history.validFrom.name)}
    FROM incoming SEMI JOIN deletes USING (${keys}, starts)`;
  await refuseAny(run, session, history, rule, offenders);
}

/**
 * Settles the versions that `findings` shows more than once in the source. Equal rows collapse, and a closed row wins
 * over an open one that is otherwise equal; the losers go to `dropped`. Anything else is refused.
 */
export async function dropDuplicates(work: Workspace): Promise<void> {
  const { run, session, history, target } = work;
  const { fields } = target.schema;
  const identity = nameList(identityColumns(history));
  const allButEnd = nameList(fields.filter((field) => field.id !== history.validTo.id));
  await session.run(`
    CREATE OR REPLACE TABLE repeated AS SELECT * FROM incoming_rows SEMI JOIN (
      SELECT ${namedKeys(history)}, starts AS ${quoteName(history.validFrom.name)} FROM findings
      WHERE starts = next_starts AND NOT ${work.isStored("address")}
    ) USING (${identity});
    CREATE OR REPLACE TABLE winners AS
      SELECT * FROM (SELECT ${nameList(fields)}, min(${ADDRESS}) AS ${ADDRESS} FROM repeated GROUP BY ALL)
      QUALIFY NOT ${isOpen(history)} OR count(*) OVER (PARTITION BY ${allButEnd}) = 1`);
  const rule = {
    broken: "a version is repeated with different values",
    remedy: "Send one row for each key and start. If these are different records, --key lacks a column.",
  };
  const offenders = `SELECT ${nameList(fields)} FROM winners QUALIFY count(*) OVER (PARTITION BY ${identity}) > 1`;
  await refuseAny(run, session, history, rule, offenders);
  await session.run(`
    INSERT INTO dropped SELECT ${ADDRESS} FROM repeated ANTI JOIN winners USING (${ADDRESS});
    DROP TABLE repeated; DROP TABLE winners`);
}
