import { onTestFinished } from "vitest";
import { canonical } from "../../../src/location.ts";
import { installClusterJars } from "../../../stand/peers.ts";
import type { Lake } from "../../support/lake.ts";
import { callPeer } from "./peer.ts";

/** Has Iceberg's Java library load the table of every metadata file in the warehouse, and plan its scan. */
export async function loadInJava(lake: Lake, settings: object) {
  const stored = await lake.run(async ({ storage, config }) => {
    const locations: string[] = [];
    for await (const file of storage.list(canonical(config.catalog.warehouse))) locations.push(file.location);
    return locations;
  });
  const locations = stored.filter((location) => location.endsWith(".metadata.json"));
  if (locations.length === 0) return;
  await callPeer("spark", "load_tables", { jars: await installClusterJars(), settings, locations });
}

/** Each commit leaves a metadata file, so this covers every commit of a test, those of the CLI too. */
export function loadInJavaAfterTest(lake: Lake, settings: object) {
  onTestFinished(() => loadInJava(lake, settings));
}
