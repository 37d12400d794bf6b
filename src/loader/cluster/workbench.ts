import type { Cluster } from "../../engine/engine.ts";
import { rangeCondition, selectOnCluster } from "../../engine/spark/read-table.ts";
import { sparkColumns } from "../../engine/spark/shapes.ts";
import { committingFiles, writeOnCluster } from "../../engine/spark/write.ts";
import { quoteText } from "../../engine/sql.ts";
import { type RemoteSource, SOURCE_FILE, SOURCE_ROW } from "../../sources/raw.ts";
import type { Load } from "../context.ts";
import { REMOVES } from "../kinds/columns.ts";
import type { Workbench } from "../kinds/workbench.ts";
import { safeFilters } from "./safe-filters.ts";

export function clusterWorkbench(cluster: Cluster, { run, target }: Load): Workbench {
  const keep = async (select: string): Promise<string> => `SELECT * FROM ${await cluster.keep(select)}`;
  return {
    session: cluster,
    keep,

    async stored({ fields, filters, narrow, ...table }) {
      const condition = rangeCondition(fields, safeFilters(table.metadata, filters));
      const rows = `SELECT * FROM (${selectOnCluster(cluster, table, fields)}) WHERE ${condition}`;
      return narrow ? keep(narrow(rows)) : rows;
    },

    async asSource(increment, origin): Promise<RemoteSource> {
      const { location } = origin;
      const columns = sparkColumns(target.schema.fields, location);
      const select = `SELECT *, ${quoteText(location)} AS ${SOURCE_FILE}, 0 AS ${SOURCE_ROW} FROM (${await keep(increment)})`;
      columns.push({ kind: "leaf", name: REMOVES, type: "BOOLEAN" });
      // The origin's files stay part of it: the cluster goes back to them for whatever it loses.
      return { ...origin, relations: [{ location, columns, select, dialect: cluster.dialect }], rows: undefined };
    },

    async asFiles(table, select) {
      return async (commit) => {
        const files = await writeOnCluster(run, cluster, table, select);
        return committingFiles(run, table, files, () => commit(files));
      };
    },
  };
}
