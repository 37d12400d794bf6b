import { required } from "../errors.ts";
import type { Session } from "./session.ts";
import { quotePaths } from "./sql.ts";

interface Named {
  readonly name: string;
  readonly id?: number;
}

export interface LeafShape extends Named {
  readonly kind: "leaf";
  /** The SQL type that the engine reads it as. */
  readonly type: string;
  /** Spark's and Hive's old timestamp: an instant, which the engine reads as a clock time in UTC. */
  readonly int96?: boolean;
  /** An instant in nanoseconds, of which the engine reads only the microseconds. */
  readonly cutsNanos?: boolean;
}

export interface StructShape extends Named {
  readonly kind: "struct";
  readonly fields: readonly Shape[];
  /** The engine reads a repeated group of one field as that field, without the struct around it. */
  readonly unwrapped?: boolean;
}

/** A column as a Parquet file stores it. */
export type Shape =
  | LeafShape
  | StructShape
  | (Named & { readonly kind: "list"; readonly element: Shape })
  | (Named & { readonly kind: "map"; readonly key: Shape; readonly value: Shape });

interface SchemaElement {
  readonly name: string;
  readonly id: number | null;
  readonly children: number | null;
  readonly repeated: boolean;
  readonly annotation: string | null;
  readonly logical: string | null;
  readonly physical: string | null;
  readonly type: string | null;
}

interface SchemaNode extends SchemaElement {
  readonly nodes: readonly SchemaNode[];
}

function treeOf(elements: Iterator<SchemaElement>): SchemaNode {
  const element: SchemaElement = required(elements.next().value, "a schema element");
  return { ...element, nodes: Array.from({ length: element.children ?? 0 }, () => treeOf(elements)) };
}

function leafOf({ type, physical, annotation, logical }: SchemaNode): Omit<LeafShape, "name"> {
  // The engine would round it to a double. No conversion knows this name, so it is refused.
  if (annotation === "DECIMAL" && type === "DOUBLE") return { kind: "leaf", type: "a decimal of over 38 digits" };
  const cutsNanos = type === "TIMESTAMP WITH TIME ZONE" && /NANOS=Nano/.test(logical ?? "");
  return { kind: "leaf", type: type ?? "", int96: physical === "INT96", cutsNanos };
}

function elementOf(repeated: SchemaNode): Shape {
  const shape = shapeOf({ ...repeated, repeated: false });
  return shape.kind === "struct" && shape.fields.length === 1 ? { ...shape, unwrapped: true } : shape;
}

/** Follows the format's rules for lists and maps, the old two-level forms included. */
function shapeOf(node: SchemaNode): Shape {
  const named = { name: node.name, id: node.id ?? undefined };
  const [inner] = node.nodes;
  if (node.repeated) return { ...named, kind: "list", element: elementOf(node) };
  if (!inner) return { ...named, ...leafOf(node) };
  const binaries = node.nodes.filter((each) => each.type === "BLOB").map((each) => each.name);
  // The engine does not show a variant's annotation, only its parts.
  if (binaries.includes("metadata") && binaries.includes("value")) return { ...named, kind: "leaf", type: "VARIANT" };
  const [first, second] = inner.nodes;
  if (node.annotation?.startsWith("MAP") && first && second) {
    return { ...named, kind: "map", key: shapeOf(first), value: shapeOf(second) };
  }
  if (node.annotation === "LIST" && inner.repeated) {
    const twoLevel = !first || second || inner.name === "array" || inner.name === `${node.name}_tuple`;
    return { ...named, kind: "list", element: twoLevel ? elementOf(inner) : shapeOf(first) };
  }
  return { ...named, kind: "struct", fields: node.nodes.map(shapeOf) };
}

/** Each file's columns, by path. Files with equal schemas share one object. */
export async function readShapes(session: Session, paths: readonly string[]): Promise<Map<string, StructShape>> {
  const groups = await session.all<{ elements: string; paths: string[] }>(`
    SELECT elements, list(file_name) AS paths FROM (
      SELECT file_name, to_json(list({
        name: name, id: field_id, children: num_children, repeated: repetition_type = 'REPEATED',
        annotation: converted_type, logical: logical_type, physical: type, type: duckdb_type
      } ORDER BY column_id)) AS elements
      FROM parquet_schema(${quotePaths([...new Set(paths)])}) GROUP BY file_name
    ) GROUP BY elements`);
  const shapes = new Map<string, StructShape>();
  for (const group of groups) {
    const root = treeOf((JSON.parse(group.elements) as SchemaElement[]).values());
    const shape: StructShape = { kind: "struct", name: "", fields: root.nodes.map(shapeOf) };
    for (const path of group.paths) shapes.set(path, shape);
  }
  return shapes;
}

export async function readRowCounts(session: Session, paths: readonly string[]): Promise<Map<string, number>> {
  const files = await session.all<{ file_name: string; num_rows: bigint }>(
    `SELECT file_name, num_rows FROM parquet_file_metadata(${quotePaths(paths)})`,
  );
  return new Map(files.map((file) => [file.file_name, Number(file.num_rows)]));
}

/** Those that have only the deprecated bounds, which old writers found by comparing all bytes as signed. */
export async function withOldBounds(session: Session, paths: readonly string[]): Promise<Set<string>> {
  if (paths.length === 0) return new Set();
  const files = await session.all<{ file_name: string }>(`SELECT DISTINCT file_name
    FROM parquet_metadata(${quotePaths(paths)}) WHERE stats_min IS NOT NULL AND stats_min_value IS NULL`);
  return new Set(files.map((file) => file.file_name));
}

/** Writers have long agreed on how these are ordered. They have erred with decimals, NaN and INT96. */
const SOUNDLY_BOUNDED = /^(BOOLEAN|U?(TINY|SMALL|BIG)INT|U?INTEGER|DATE|TIME.*|VARCHAR|BLOB)$/;

/** The engine answers conditions from a file's bounds, without a look at the rows. It knows no bounds of a TRY. */
export function storedValue(column: Shape, index: number, hasOldBounds: boolean): string {
  const isSound = !hasOldBounds && column.kind === "leaf" && !column.int96 && SOUNDLY_BOUNDED.test(column.type);
  return isSound ? `c${index}` : `TRY(c${index})`;
}
