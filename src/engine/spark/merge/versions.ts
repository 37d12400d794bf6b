import type { RangeFilter } from "../../../iceberg/types.ts";
import { type Incoming, IS_DELETE, type MergePlan, type Period, type Versions } from "../../merge.ts";
import { identityColumns, keyFilters, keyNames, namedIdentity, narrow, narrowColumns, touched } from "../../narrow.ts";
import { countRows } from "../../session.ts";
import { ADDRESS, nameList, quoteName } from "../../sql.ts";
import { literal } from "../../types.ts";
import type { SparkContext } from "../cluster.ts";
import { rangeCondition, safeFilters, selectOnCluster } from "../read-table.ts";

/**
 * A cluster's rows have no addresses of their own, only these two, and nothing is taken out of a relation in place:
 * each step narrows the SQL that stands for it.
 */
const [SENT, STORED] = [0, 1];

export interface Merge extends MergePlan {
  readonly run: SparkContext;
}

export interface ClusterVersions extends Versions {
  probe(): Promise<void>;
  /** Once the load is validated: a SELECT of the rows that the table gains. */
  arriving(): string;
  /** Once the load is validated: a SELECT of the identities of the stored rows that it loses. */
  leaving(): string;
  /** A condition that every stored row which the probe found meets. `alias` ends with its dot. */
  probed(alias?: string): string;
  /** A SELECT of those rows, with `extra` in its select list. */
  probedRows(extra?: readonly string[]): string;
}

/** Conditions by which Iceberg skips files, as it would not by `isOpen`. A NULL end may always matter. */
function fileConditions(
  { history, rules }: Merge,
  period: Period | undefined,
  alias = "",
): { open: string; closed?: string } {
  const end = alias + quoteName(history.validTo.name);
  const mark = history.openEnd === null ? undefined : literal(history.timeType, history.openEnd);
  const open = mark ? `(${end} = ${mark} OR ${end} IS NULL)` : `${end} IS NULL`;
  if (!period) return { open };
  const inPeriod = rules.closedFilters(period).map((each) => rangeCondition(narrowColumns(history), each, alias));
  return {
    open,
    closed: `(${mark ? `(${end} < ${mark} OR ${end} > ${mark})` : `${end} IS NOT NULL`} AND (${inPeriod.join(" OR ")}))`,
  };
}

export function versionsOn(merge: Merge, { select, ...counts }: Incoming): ClusterVersions {
  const { history, rules, target } = merge;
  const { cluster } = merge.run;
  const stored = { ...merge.table, snapshot: merge.base, foreign: merge.foreign };
  const { fields } = target.schema;
  const [keys, names, identity] = [keyNames(history), nameList(fields), nameList(identityColumns(history))];
  const rowsWhere = (condition: string): string =>
    `SELECT ${names}, ${SENT} AS ${ADDRESS} FROM (${select}) WHERE ${condition}`;
  const storedWhere = (condition: string, extra: readonly string[] = []): string =>
    `SELECT * FROM (${selectOnCluster(cluster, stored, fields, extra)})
    WHERE ${condition}`;

  let inKeyRange: readonly RangeFilter[] = [];
  let rows = rowsWhere(`NOT ${IS_DELETE}`);
  let period: Period | undefined;
  let related: string | undefined;
  let findings = "";
  let deleted: string | undefined;
  let unchanged: string | undefined;

  const work: ClusterVersions = {
    counts,
    incoming: `(${narrow(history, rows)})`,
    incomingRows: `(${rows})`,
    deletes: `(SELECT ${keys}, starts FROM (${narrow(history, rowsWhere(IS_DELETE))}))`,
    isStored: (address) => `(${address} = ${STORED})`,

    async probe() {
      const sent = touched(history, work.incoming, counts.deletes > 0 ? work.deletes : undefined);
      inKeyRange = safeFilters(stored, await keyFilters(cluster, history, sent));
      const ofSentKeys = (condition: string): string =>
        `SELECT * FROM (${narrow(history, storedWhere(`${condition} AND ${rangeCondition(fields, inKeyRange)}`, [`${STORED} AS ${ADDRESS}`]))})
        SEMI JOIN (SELECT ${keys} FROM ${sent}) USING (${keys})`;
      const open = await cluster.keep(ofSentKeys(fileConditions(merge, undefined).open));
      period = await rules.periodOf(rules.reachingBack(sent, open));
      const { closed } = fileConditions(merge, period);
      related = closed ? `(SELECT * FROM ${open} UNION ALL ${ofSentKeys(closed)})` : open;
    },

    async dropDeleted() {
      if (!related) return 0;
      deleted = await cluster.keep(`SELECT * FROM ${related} SEMI JOIN ${work.deletes} USING (${keys}, starts)`);
      related = `(SELECT ${keys}, starts, ends, address FROM ${related} ANTI JOIN ${deleted} USING (${keys}, starts))`;
      return countRows(cluster, deleted);
    },

    async dropLosers(_, { name: winners }) {
      rows = `SELECT ${names}, ${ADDRESS} FROM (${rows}) ANTI JOIN (SELECT ${identity} FROM ${winners}) USING (${identity})
        UNION ALL SELECT * FROM ${winners}`;
    },

    async findings() {
      const versions = `(${narrow(history, rows)}${related ? ` UNION ALL SELECT * FROM ${related}` : ""})`;
      findings = await cluster.keep(rules.findings(versions));
      return findings;
    },

    async dropUnchanged(pairs) {
      const paired = (all: string): string =>
        `(SELECT * FROM (${all}) SEMI JOIN (SELECT ${namedIdentity(history)} FROM (${pairs})) USING (${identity}))`;
      unchanged = await cluster.keep(`SELECT ${identity} FROM ${paired(rows)} AS sent
        JOIN (${work.probedRows()}) AS kept USING (${identity}) WHERE ${rules.sameValues}`);
      return countRows(cluster, unchanged);
    },

    arriving: () => `SELECT ${names} FROM (${rows}) ${unchanged ? `ANTI JOIN ${unchanged} USING (${identity})` : ""}`,

    leaving() {
      const replaced = `SELECT ${namedIdentity(history)} FROM ${findings} WHERE ${rules.replaced(work.isStored)}`;
      return `SELECT ${identity} FROM (${replaced}) ${unchanged ? `ANTI JOIN ${unchanged} USING (${identity})` : ""}
        ${deleted ? `UNION ALL SELECT DISTINCT ${namedIdentity(history)} FROM ${deleted}` : ""}`;
    },

    probed(alias) {
      const { open, closed } = fileConditions(merge, period, alias);
      return `${closed ? `(${open} OR ${closed})` : open} AND ${rangeCondition(fields, inKeyRange, alias)}`;
    },

    probedRows: (extra) => storedWhere(work.probed(), extra),
  };
  return work;
}
