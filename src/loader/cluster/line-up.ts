import { countRows } from "../../engine/counts.ts";
import { ADDRESS } from "../../engine/duckdb/address.ts";
import type { Cluster } from "../../engine/engine.ts";
import { rangeCondition, selectOnCluster } from "../../engine/spark/read-table.ts";
import { nameList, quoteName } from "../../engine/sql.ts";
import { literal } from "../../engine/types.ts";
import { identityColumns } from "../../history/settings.ts";
import type { RangeFilter } from "../../iceberg/types.ts";
import { IS_DELETE } from "../../sources/typed.ts";
import type { Load } from "../context.ts";
import { keyFilters } from "../key-filters.ts";
import {
  closedFilters,
  closedPeriod,
  findingKinds,
  keyNames,
  type LineUp,
  namedIdentity,
  narrow,
  narrowColumns,
  type Period,
  sameValues,
  selectFindings,
  touched,
} from "../line-up.ts";
import { safeFilters } from "./safe-filters.ts";

/**
 * A cluster's rows have no addresses of their own, only these two, and nothing is taken out of a relation in place:
 * each step narrows the SQL that stands for it.
 */
const [SENT, STORED] = [0, 1];

export interface ClusterLineUp extends LineUp {
  /** Finds the stored versions that the source could replace or overlap. */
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
function fileConditions({ history }: Load, period: Period | undefined, alias = ""): { open: string; closed?: string } {
  const end = alias + quoteName(history.validTo.name);
  const mark = history.openEnd === null ? undefined : literal(history.timeType, history.openEnd);
  const open = mark ? `(${end} = ${mark} OR ${end} IS NULL)` : `${end} IS NULL`;
  if (!period) return { open };
  const inPeriod = closedFilters(history, period).map((each) => rangeCondition(narrowColumns(history), each, alias));
  return {
    open,
    closed: `(${mark ? `(${end} < ${mark} OR ${end} > ${mark})` : `${end} IS NOT NULL`} AND (${inPeriod.join(" OR ")}))`,
  };
}

/** `select` is a `selectSource`. */
export function lineUpOn(cluster: Cluster, load: Load, select: string, counted: LineUp["counted"]): ClusterLineUp {
  const { name, history, target, base } = load;
  const { fields } = target.schema;
  const [keys, names, identity] = [keyNames(history), nameList(fields), nameList(identityColumns(history))];
  const rowsWhere = (condition: string): string =>
    `SELECT ${names}, ${SENT} AS ${ADDRESS} FROM (${select}) WHERE ${condition}`;
  const storedWhere = (condition: string, extra: readonly string[] = []): string =>
    `SELECT * FROM (${selectOnCluster(cluster, { name, metadata: target.metadata, snapshot: base }, fields, extra)})
    WHERE ${condition}`;

  let inKeyRange: readonly RangeFilter[] = [];
  let rows = rowsWhere(`NOT ${IS_DELETE}`);
  let period: Period | undefined;
  let related: string | undefined;
  let findings = "";
  let deleted: string | undefined;
  let unchanged: string | undefined;

  const work: ClusterLineUp = {
    ...load,
    session: cluster,
    counted,
    incoming: `(${narrow(history, rows)})`,
    incomingRows: `(${rows})`,
    deletes: `(SELECT ${keys}, starts FROM (${narrow(history, rowsWhere(IS_DELETE))}))`,
    isStored: (address) => `(${address} = ${STORED})`,
    keep: (_, kept) => cluster.keep(kept),

    async probe() {
      const sent = touched(history, work.incoming, counted.deletes > 0 ? work.deletes : undefined);
      inKeyRange = safeFilters(target.metadata, await keyFilters(cluster, history, sent));
      const ofSentKeys = (condition: string): string =>
        `SELECT * FROM (${narrow(history, storedWhere(`${condition} AND ${rangeCondition(fields, inKeyRange)}`, [`${STORED} AS ${ADDRESS}`]))})
        SEMI JOIN (SELECT ${keys} FROM ${sent}) USING (${keys})`;
      const open = await cluster.keep(ofSentKeys(fileConditions(load, undefined).open));
      period = await closedPeriod(cluster, history, sent, open);
      const { closed } = fileConditions(load, period);
      related = closed ? `(SELECT * FROM ${open} UNION ALL ${ofSentKeys(closed)})` : open;
    },

    async dropDeleted() {
      if (!related) return 0;
      deleted = await cluster.keep(`SELECT * FROM ${related} SEMI JOIN ${work.deletes} USING (${keys}, starts)`);
      related = `(SELECT ${keys}, starts, ends, address FROM ${related} ANTI JOIN ${deleted} USING (${keys}, starts))`;
      return countRows(cluster, deleted);
    },

    async dropLosers(_, winners) {
      rows = `SELECT ${names}, ${ADDRESS} FROM (${rows}) ANTI JOIN (SELECT ${identity} FROM ${winners}) USING (${identity})
        UNION ALL SELECT * FROM ${winners}`;
    },

    async findings() {
      const versions = `(${narrow(history, rows)}${related ? ` UNION ALL SELECT * FROM ${related}` : ""})`;
      findings = await cluster.keep(selectFindings(history, versions));
      return findings;
    },

    async dropUnchanged(pairs) {
      const paired = (all: string): string =>
        `(SELECT * FROM (${all}) SEMI JOIN (SELECT ${namedIdentity(history)} FROM (${pairs})) USING (${identity}))`;
      unchanged = await cluster.keep(`SELECT ${identity} FROM ${paired(rows)} AS sent
        JOIN (${work.probedRows()}) AS kept USING (${identity}) WHERE ${sameValues(work)}`);
      return countRows(cluster, unchanged);
    },

    arriving: () => `SELECT ${names} FROM (${rows}) ${unchanged ? `ANTI JOIN ${unchanged} USING (${identity})` : ""}`,

    leaving() {
      const replaced = `SELECT ${namedIdentity(history)} FROM ${findings} WHERE ${findingKinds(work).replaced}`;
      return `SELECT ${identity} FROM (${replaced}) ${unchanged ? `ANTI JOIN ${unchanged} USING (${identity})` : ""}
        ${deleted ? `UNION ALL SELECT DISTINCT ${namedIdentity(history)} FROM ${deleted}` : ""}`;
    },

    probed(alias) {
      const { open, closed } = fileConditions(load, period, alias);
      return `${closed ? `(${open} OR ${closed})` : open} AND ${rangeCondition(fields, inKeyRange, alias)}`;
    },

    probedRows: (extra) => storedWhere(work.probed(), extra),
  };
  return work;
}
