import type { Command } from "commander";
import type { Invocation } from "./invocation.ts";

/** The last value of a flag wins, as scripts that override their defaults expect. `--from a --from b` hopes for both. */
export function noticeRepeatedFlags(command: Command, invocation: Invocation): void {
  for (const option of command.options) {
    const values = new Set<unknown>();
    command.on(`option:${option.name()}`, (value) => values.add(value));
    command.hook("preAction", () => {
      const addsUp = typeof command.getOptionValue(option.attributeName()) === "object";
      if (values.size < 2 || addsUp) return;
      const message = `${option.long} is given more than once, and only its last value counts.`;
      invocation.progress.report({ type: "notice", message });
    });
  }
}
