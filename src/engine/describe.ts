import { mapInPool } from "../collections.ts";
import { required } from "../errors.ts";
import type { Shape } from "./footers.ts";
import type { SqlSession } from "./session.ts";
import { quoteName } from "./sql.ts";

/** The columns of a SELECT, which is not run. A nested type is asked for part by part, as Spark abridges long ones. */
export async function describe(session: SqlSession, select: string): Promise<Shape[]> {
  const { dialect } = session;
  const partsOf = (list: string): Promise<Shape[]> => describe(session, `SELECT ${list} FROM (${select})`);
  return mapInPool(await session.all(dialect.describe(select)), 1, async (row): Promise<Shape> => {
    const [name = "", written = ""] = Object.values(row).map(String);
    const [column, type] = [quoteName(name), dialect.typeNamed(written)];
    if (/^ARRAY<|\]$/.test(type)) {
      return { kind: "list", name, element: required((await partsOf(`${column}[0] AS element`))[0], "an element") };
    }
    if (type.startsWith("STRUCT")) return { kind: "struct", name, fields: await partsOf(`${column}.*`) };
    if (!type.startsWith("MAP")) return { kind: "leaf", name, type };
    const [key, value] = await partsOf(`map_keys(${column})[0] AS "key", map_values(${column})[0] AS "value"`);
    return { kind: "map", name, key: required(key, "a key"), value: required(value, "a value") };
  });
}
