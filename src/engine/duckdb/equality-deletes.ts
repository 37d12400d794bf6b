import { groupBy } from "../../collections.ts";
import { required } from "../../errors.ts";
import { partitionKey } from "../../iceberg/partition.ts";
import type { EqualityDelete, Field } from "../../iceberg/types.ts";
import { ADDRESS, memberSql } from "../sql.ts";
import { floatText, isFloat } from "../types.ts";
import { type FileNumbers, fileNumberSql, numbering } from "./address.ts";
import type { LocalFile } from "./fetch.ts";

/** A SELECT of all of the files' rows as `fields`, with their `ADDRESS`. */
type Reader = (fields: readonly Field[], files: readonly LocalFile[], numberOf: FileNumbers) => Promise<string>;

/** A file, and the sequence number from or up to which deletes apply. */
interface Side extends Pick<LocalFile, "file" | "path" | "stretches"> {
  readonly sequenceNumber: number;
}

/** The first field of a path, with nothing in its structs but the rest of the path. */
function narrowed([first, ...rest]: readonly Field[]): Field {
  const field = required(first, "a field");
  return rest.length === 0 ? field : { ...field, type: { type: "struct", fields: [narrowed(rest)] } };
}

function keySql(name: string, path: readonly Field[]): string {
  const value = memberSql([{ name }, ...path.slice(1)]);
  return path.some(({ type }) => isFloat(type)) ? floatText(value) : value;
}

/** For delete files that have the same keys, and are all global or all not. */
async function selectMatches(
  { keys, isGlobal }: EqualityDelete,
  sides: { readonly data: readonly Side[]; readonly deletes: readonly Side[] },
  numberOf: FileNumbers,
  read: Reader,
): Promise<string> {
  const names = keys.map((_, index) => `k${index}`);
  const fields = keys.map((path, index) => ({ ...narrowed(path), name: `k${index}` }));
  const values = keys.map((path, index) => `${keySql(`k${index}`, path)} AS k${index}`);
  const scopes = new Map(sides.deletes.map(({ file }, index) => [partitionKey(file), index]));

  async function selectKeys(files: readonly Side[], number: FileNumbers): Promise<string> {
    const whole = files.map(({ file, path, stretches }) => ({ file, path, stretches, deletes: [], deletePaths: [] }));
    const facts = files.map(({ file, sequenceNumber }) => {
      return `(${number(file)}, ${isGlobal ? 0 : scopes.get(partitionKey(file))}, ${sequenceNumber})`;
    });
    return `SELECT ${values.join(", ")}, ${ADDRESS}, scope, sequence_number FROM (${await read(fields, whole, number)})
      JOIN (VALUES ${facts.join(", ")}) AS files(number, scope, sequence_number) ON ${fileNumberSql(ADDRESS)} = number`;
  }

  const deletes = await selectKeys(sides.deletes, numbering(sides.deletes));
  return `SELECT ${ADDRESS} FROM (${await selectKeys(sides.data, numberOf)}) AS kept
    SEMI JOIN (SELECT ${names.join(", ")}, scope, max(sequence_number) AS latest FROM (${deletes}) GROUP BY ALL) AS gone
    ON ${names.map((name) => `kept.${name} IS NOT DISTINCT FROM gone.${name}`).join(" AND ")}
      AND kept.scope = gone.scope AND kept.sequence_number <= gone.latest`;
}

/**
 * SELECTs of the addresses of the rows that equality deletes remove. One join serves any number of files: a delete in a
 * data file's scope applies to it if it is no older than the oldest one that the plan gave it.
 */
export async function selectEqualRows(
  files: readonly LocalFile[],
  numberOf: FileNumbers,
  read: Reader,
): Promise<string[]> {
  const pairs = files.flatMap((data) =>
    (data.equalityDeletes ?? []).map((deletes, index) => ({ data, deletes, path: data.equalityPaths?.[index] })),
  );
  const kinds = groupBy(pairs, ({ deletes }) => `${deletes.isGlobal} ${deletes.keys.map((path) => path.at(-1)?.id)}`);
  const selects: string[] = [];
  for (const alike of kinds.values()) {
    const data = [...groupBy(alike, (pair) => pair.data)].map(([{ file, path, stretches }, own]) => {
      const sequenceNumber = own.reduce((least, pair) => Math.min(least, pair.deletes.sequenceNumber), Infinity);
      return { file, path, stretches, sequenceNumber };
    });
    const deletes = [...new Map(alike.map((pair) => [pair.deletes.file.file_path, pair])).values()].map((pair) => ({
      ...pair.deletes,
      path: required(pair.path, "a path"),
    }));
    selects.push(await selectMatches(required(alike[0], "a delete").deletes, { data, deletes }, numberOf, read));
  }
  return selects;
}
