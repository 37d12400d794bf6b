// Iceberg tells `v` from `V`. The engines' SQL does not, and would give one column the other's values.
import { groupBy } from "../collections.ts";
import { Scd2Error } from "../errors.ts";
import { childrenOf } from "../iceberg/schema.ts";
import type { Field } from "../iceberg/types.ts";

interface Named {
  readonly name: string;
}

function twinsAmong(columns: readonly Named[]): Named[] | undefined {
  const folded = groupBy(columns, ({ name }) => name.replace(/[A-Z]/g, (letter) => letter.toLowerCase()));
  return [...folded.values()].find((group) => group.some(({ name }) => name !== group[0]?.name));
}

export function hasCaseTwins(columns: readonly Named[]): boolean {
  return twinsAmong(columns) !== undefined;
}

const IN_SPARK = "in Spark: SET spark.sql.caseSensitive = true, then ALTER TABLE ... RENAME COLUMN";

export function refuseCaseTwins(fields: readonly Field[], prefix = ""): void {
  const twins = twinsAmong(fields);
  if (twins) {
    throw new Scd2Error(
      "refused",
      `The table's columns ${twins.map(({ name }) => `"${prefix}${name}"`).join(" and ")} differ only in letter case, ` +
        `which is not supported. Rename one ${prefix === "" ? "with scd2 alter --rename" : IN_SPARK}.`,
    );
  }
  for (const { name, type } of fields) refuseCaseTwins(childrenOf(type), `${prefix}${name}.`);
}
