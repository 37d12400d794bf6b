// An alter as a step of a sequence. Sources need not follow: names match in any letter case, and a number loads as text.
import { alter } from "../../../src/index.ts";

const otherCase = (name) => (name === name.toLowerCase() ? name.toUpperCase() : name.toLowerCase());
const withoutTier = ({ values: { tier: _, ...values }, ...version }) => ({ ...version, values });

/** A stored row under the model's names and types. */
export function asModelRow(row) {
  const { id, ...rest } = Object.fromEntries(Object.entries(row).map(([name, value]) => [name.toLowerCase(), value]));
  return { key: Number(id), ...rest };
}

export async function alterStep(world, { pick, mode, force }, layouts) {
  const { lake, table } = world;
  const { schemas, "current-schema-id": schemaId } = (await lake.inspect("t")).table.metadata;
  const { fields } = schemas.find((schema) => schema["schema-id"] === schemaId);
  const isPicked = (bit) => (pick >> bit) % 2 === 1;
  // What a drop or other untracked columns do to the events seen before is not specified.
  const dropsTier = table.hasTier && table.seen.length === 0 && isPicked(0);
  const untracked = table.seen.length === 0 && isPicked(1) ? ["note"].slice(table.untracked.length) : undefined;
  const renamed = fields.filter(({ name }, index) => isPicked(index + 2) && !/^tier$/i.test(name));
  const changes = {
    rename: Object.fromEntries(renamed.map(({ name }) => [name, otherCase(name)])),
    dropColumn: dropsTier ? ["tier"] : [],
    types: force ? {} : { id: fields[0].type === "string" ? "int" : "string" },
    partitioning: layouts[pick % (2 * layouts.length)],
    untracked,
    mode,
  };
  world.story.push({ text: `alter ${JSON.stringify(changes)}` });
  await alter({ ...lake.common, ...changes });
  world.table = {
    ...table,
    untracked: untracked ?? table.untracked,
    ...(dropsTier && { hasTier: false, versions: table.versions.map(withoutTier) }),
  };
  return "alter";
}
