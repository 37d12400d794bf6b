import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { expect, test } from "vitest";
import { runCli } from "../support/cli.ts";
import { tempDir } from "../support/temp-dir.ts";

const SNAPSHOT_ID = /\d{10,}/g;

test("the tutorial's commands print what the page shows", async () => {
  const page = await readFile(new URL("../../docs/tutorial.md", import.meta.url), "utf8");
  const cwd = await tempDir();
  for (const [, name, rows] of page.matchAll(/`(\S+)`:\n\n```(?:csv|json)\n(.*?)```/gs))
    await writeFile(join(cwd, name), rows);
  const steps = [...page.matchAll(/^\$ scd2 (.*?)\n(.*?)\n+(?=\$ |```)/gms)];
  expect(steps).toHaveLength(page.split("\n$ ").length - 1);

  // Snapshot ids are random: each one on the page stands for the real one that is first printed in its place.
  const realIds = new Map();
  const withRealIds = (text) => text.replace(SNAPSHOT_ID, (id) => realIds.get(id));
  for (const [, command, shown] of steps) {
    const { code, stdout, stderr } = await runCli(withRealIds(command).split(" "), { cwd });
    const isRefused = shown.startsWith("Refused:");
    expect(code, `${command}\n${stderr}`).toBe(isRefused ? 1 : 0);

    const output = isRefused ? stderr.slice(stderr.indexOf("Refused:")) : stdout;
    // Under npm, as this test is, a suggested command starts with npx.
    const printed = output.replaceAll("npx scd2", "scd2").trimEnd();
    shown.match(SNAPSHOT_ID)?.forEach((id, index) => {
      if (!realIds.has(id)) realIds.set(id, printed.match(SNAPSHOT_ID)?.[index]);
    });
    const compared = shown.endsWith("…") ? `${printed.slice(0, shown.length - 1)}…` : printed;
    expect(compared, command).toBe(withRealIds(shown));
  }
  expect(realIds.size).toBeGreaterThan(0);
});
