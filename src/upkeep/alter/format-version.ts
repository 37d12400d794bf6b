import { Scd2Error } from "../../errors.ts";
import { lineageNamesake } from "../../iceberg/lineage.ts";
import { asFormatV3, currentSchema } from "../../iceberg/metadata.ts";
import type { Alteration, Draft } from "./draft.ts";

export const FORMAT_VERSION = "format-version";

export function isUpgrade({ kind, name }: Alteration): boolean {
  return kind === "set" && name === FORMAT_VERSION;
}

/** `--set format-version=3`. The events table stays v2 until a column with a default needs v3. */
export function setFormatVersion(draft: Draft, to: string): Draft {
  const from = String(draft.metadata[FORMAT_VERSION]);
  if (to === from) return draft;
  if (to === "1" || to === "2") {
    throw new Scd2Error(
      "usage",
      `The table is format v${from}, and Iceberg has no way back to v${to}.` +
        (to === "2" ? " Copy its rows into a new table with copy_init, which makes v2." : ""),
    );
  }
  if (to !== "3") {
    throw new Scd2Error("usage", `--set gives ${FORMAT_VERSION} the value ${JSON.stringify(to)}. scd2 writes 2 and 3.`);
  }
  const namesake = lineageNamesake(currentSchema(draft.metadata));
  if (namesake) {
    throw new Scd2Error(
      "refused",
      `Format v3 keeps the name of the column "${namesake.name}" for row lineage. Rename it first, with --rename.`,
    );
  }
  return {
    ...draft,
    metadata: asFormatV3(draft.metadata),
    changes: [...draft.changes, { kind: "set", name: FORMAT_VERSION, from, to }],
    lasting: [...draft.lasting, "the table stays format v3 for good, and engines that read only v2 cannot open it."],
  };
}
