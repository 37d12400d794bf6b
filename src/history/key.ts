import { parseValue } from "../engine/value-text.ts";
import { required, Scd2Error } from "../errors.ts";
import type { Field, PrimitiveType, Value } from "../iceberg/types.ts";
import { counted } from "../text.ts";
import type { History } from "./settings.ts";
import { parseTime } from "./time.ts";

/** The key that `--id` spells. */
export function parseKey({ key, timeZone }: History, texts: readonly string[]): { field: Field; value: Value }[] {
  if (texts.length !== key.length) {
    const names = key.map((field) => field.name).join(", ");
    throw new Scd2Error("usage", `--id needs ${counted(key.length, "value")}, one for each key column: ${names}.`);
  }
  return key.map((field, index) => {
    const { name, type } = field;
    const text = String(required(texts[index], "a key value"));
    const value = parseKeyValue(type as PrimitiveType, text, timeZone);
    if (value !== undefined) return { field, value };
    throw new Scd2Error("usage", `--id "${text}" is not a value of the key column ${name}, whose type is ${type}.`);
  });
}

function parseKeyValue(type: PrimitiveType, text: string, timeZone: string): Value | undefined {
  if (type === "timestamptz") return parseTime(text, type, timeZone, "--id");
  if (type !== "binary" && !type.startsWith("fixed[")) return parseValue(type, text);
  return /^([0-9a-f]{2})*$/i.test(text) ? Buffer.from(text, "hex") : undefined;
}
