// The parts of format v3 that are refused.
import { Scd2Error } from "../errors.ts";
import { lineageNamesake } from "./lineage.ts";
import { currentSchema, isFormatV3 } from "./metadata.ts";
import { nestedTypes } from "./schema.ts";
import type { TableMetadata } from "./types.ts";

const UNSUPPORTED_TYPE = /^(variant|geometry|geography|unknown|timestamp(tz)?_ns)\b/i;

export function encryptedTable(subject: string): Scd2Error {
  return new Scd2Error(
    "refused",
    `${subject} is encrypted, which is not supported. Copy its rows into a table without encryption.`,
  );
}

/** Fails for a table whose rows we could not read or write whole. `name` is for the message. */
export function refuseUnsupported(metadata: TableMetadata, name: string): void {
  if (!isFormatV3(metadata)) return;
  if (metadata.properties["encryption.key-id"]) throw encryptedTable(`The table ${name}`);
  const refuse = (what: string, remedy: string): never => {
    throw new Scd2Error("refused", `The table ${name} has ${what}, which is not supported. ${remedy}`);
  };
  const schema = currentSchema(metadata);
  for (const column of schema.fields) {
    const types = [column.type, ...nestedTypes(column.type).map(([, type]) => type)];
    const type = types.find((each) => typeof each === "string" && UNSUPPORTED_TYPE.test(each));
    if (type)
      refuse(`the type ${type} in its column "${column.name}"`, "Drop the column with the engine that made it.");
  }
  const namesake = lineageNamesake(schema);
  if (namesake) {
    throw new Scd2Error(
      "refused",
      `The table ${name} cannot have a column "${namesake.name}": format v3 keeps that name for row lineage. ` +
        "Give the column another name.",
    );
  }
  const order = metadata["sort-orders"].filter((each) => each["order-id"] === metadata["default-sort-order-id"]);
  for (const { fields } of [...metadata["partition-specs"], ...order]) {
    const field = fields.find((each) => each["source-id"] === undefined);
    if (field) refuse(`the multi-argument transform ${field.transform}`, "Copy its rows into a table without it.");
  }
}
