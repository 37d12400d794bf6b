import { createHash } from "node:crypto";
import { hostname } from "node:os";
import { s3AddressOf } from "../../location.ts";
import type { RestAddress } from "../../options/rest.ts";
import type { Storage } from "../../storage/storage.ts";
import type { Catalog } from "../catalog.ts";
import { openClient } from "./client.ts";
import { commitTable } from "./commit.ts";
import type { OnSecret } from "./login.ts";
import { listTables, withNamespace } from "./namespaces.ts";
import { openStaging } from "./staging.ts";
import { openTables } from "./tables.ts";
import { refuseRenamedPartitions } from "./updates.ts";

/** Amazon S3 Tables expires snapshots and removes orphans itself, in buckets whose names end so. */
const TABLE_BUCKET = /--table-s3$/;

/** Iceberg's REST catalog: the server checks a commit's requirements, applies its updates and writes the metadata. */
export function restCatalog(address: RestAddress, storage: Storage, signal: AbortSignal, onSecret: OnSecret): Catalog {
  const client = openClient(address, signal, onSecret);
  const tables = openTables(client, storage, onSecret);
  const server = { client, tables, signal };
  const fingerprint = fingerprintOf(address);
  const staging = openStaging(server, storage, fingerprint);

  return {
    fingerprint,
    serverOwns: ({ location }) =>
      TABLE_BUCKET.test(s3AddressOf(location)?.bucket ?? "") ? "all files" : "metadata files",
    list: (namespace) => listTables(client, signal, namespace),
    async load(name) {
      const version = await tables.load(name);
      return version && staging.isStandIn(version) ? undefined : version;
    },
    async metadataLocation(name) {
      const metadataLocation = await tables.metadataLocation(name);
      return staging.isStandIn({ name, metadataLocation }) ? undefined : metadataLocation;
    },
    peek: tables.peek,
    stage: staging.stage,
    create: staging.create,
    refuseUnfit: refuseRenamedPartitions,
    commit: (base, requirements, updates) => commitTable(server, base, requirements, updates),
    drop: tables.drop,
    withNamespace: (namespace, work) => withNamespace(client, namespace, work),
    close: () => staging.dropStandIns().finally(client.close),
  };
}

/** A loopback address is another server on each machine. */
function fingerprintOf({ uri, warehouse }: RestAddress): string {
  const isLocal = /^(localhost$|127\.|\[::1\])/.test(new URL(uri).hostname);
  const text = JSON.stringify([uri, warehouse, isLocal ? hostname() : ""]);
  return createHash("sha256").update(text).digest("hex").slice(0, 16);
}
