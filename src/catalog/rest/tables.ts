// Loading and dropping tables, and taking in what comes with them.
import { createHash } from "node:crypto";
import { stringify } from "lossless-json";
import { messageOf, Scd2Error } from "../../errors.ts";
import { metadataFrom } from "../../iceberg/metadata-file.ts";
import type { TableMetadata } from "../../iceberg/types.ts";
import type { Storage } from "../../storage/storage.ts";
import type { Catalog, TableName, TableVersion } from "../catalog.ts";
import { formatTableName } from "../table-name.ts";
import { isTemporary } from "../temporary.ts";
import { type Answer, isAbsence, isSuccess, refusal } from "./answers.ts";
import type { Call, Client } from "./client.ts";
import { grantsTo, type Vended } from "./grants.ts";
import type { OnSecret } from "./login.ts";

export interface Tables extends Pick<Catalog, "load" | "metadataLocation" | "peek" | "drop"> {
  /** The table in an answer. Storage gets its keys; `repeat` asks for new ones while the table cannot be loaded. */
  accept(name: TableName, answer: Answer, repeat?: () => Promise<Answer>): Promise<TableVersion>;
  /** What a call about this table needs. */
  about(name: TableName): Call & TableName;
}

/** Stands for the location of metadata whose file the server does not name. */
export function unnamedVersion(metadata: unknown): string {
  return `version:${createHash("sha256")
    .update(`${stringify(metadata)}`)
    .digest("hex")
    .slice(0, 16)}`;
}

const locationIn = ({ json }: Answer): string =>
  (json?.["metadata-location"] as string | null) || unnamedVersion(json?.metadata);

export function versionIn(name: TableName, answer: Answer): TableVersion {
  const text = formatTableName(name);
  try {
    return { name, metadata: metadataFrom(answer.json?.metadata ?? {}, text), metadataLocation: locationIn(answer) };
  } catch (error) {
    if (error instanceof Scd2Error) throw error;
    const message = `The catalog's metadata of ${text} is not whole (${messageOf(error)}). Check the server.`;
    throw new Scd2Error("refused", message);
  }
}

export function openTables(client: Client, storage: Storage, onSecret: OnSecret): Tables {
  const grant = grantsTo(storage, onSecret);
  const tokens = new Map<string, string | undefined>();
  const about: Tables["about"] = (name) => ({ ...name, token: tokens.get(formatTableName(name)) });

  function ask(name: TableName, delegated: boolean): Promise<Answer> {
    return client.call("loadTable", { ...name, query: { snapshots: "all" }, delegated });
  }

  /** Undefined if there is no such table. */
  function found(name: TableName, answer: Answer): Answer | undefined {
    if (isAbsence(answer)) return undefined;
    if (isSuccess(answer) && answer.json) return answer;
    throw refusal(`load ${formatTableName(name)}`, answer);
  }

  /** Not ours to read, or damaged. */
  const isClosed = (answer: Answer): boolean => answer.status >= 400 && !isAbsence(answer) && answer.json !== undefined;

  async function vendedIn({ json }: Answer): Promise<Vended> {
    const vended = json as Vended;
    return { ...vended, config: { ...(await client.properties()), ...vended.config } };
  }

  async function newKeys(name: TableName, repeat: (() => Promise<Answer>) | undefined): Promise<Vended> {
    if (await client.offers("loadCredentials")) {
      const answer = await client.call("loadCredentials", { ...about(name), delegated: true });
      if (isSuccess(answer) && (answer.json as Vended | undefined)?.["storage-credentials"]?.length)
        return vendedIn(answer);
    }
    const loaded = await ask(name, true);
    const answer = isAbsence(loaded) && repeat ? await repeat() : loaded;
    if (isSuccess(answer) && answer.json) return vendedIn(answer);
    throw refusal(`renew the keys to the files of ${formatTableName(name)}`, answer);
  }

  const accept: Tables["accept"] = async (name, answer, repeat) => {
    const version = versionIn(name, answer);
    // It lies in its table's folders, and will be gone before the keys to those expire.
    if (isTemporary(name)) return version;
    const vended = await vendedIn(answer);
    grant(version.metadata, vended, () => newKeys(name, repeat));
    tokens.set(formatTableName(name), (answer.json as Vended).config?.token);
    if (vended.config?.["scan-planning-mode"] !== "server") return version;
    throw new Scd2Error(
      "refused",
      `The catalog demands server-side scan planning for ${formatTableName(name)}, and scd2 plans its own scans. ` +
        "Use a login that may read the table's files whole.",
    );
  };

  return {
    about,
    accept,
    async load(name) {
      const answer = found(name, await ask(name, true));
      return answer && accept(name, answer);
    },
    async metadataLocation(name) {
      const answer = await ask(name, false);
      return isClosed(answer) ? unnamedVersion(null) : found(name, answer) && locationIn(answer);
    },
    async peek(name) {
      const answer = await ask(name, false);
      return isClosed(answer) ? {} : ((found(name, answer)?.json?.metadata ?? {}) as Partial<TableMetadata>);
    },
    async drop(name) {
      const answer = await client.call("dropTable", { ...about(name), query: { purgeRequested: "false" } });
      if (isSuccess(answer) || isAbsence(answer)) return;
      const remedy = "Check your rights. If the server drops tables only with their files, use its own tools";
      throw refusal(`drop ${formatTableName(name)}`, answer, remedy);
    },
  };
}
