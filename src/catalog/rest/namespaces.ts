import { mapInPool } from "../../collections.ts";
import { Scd2Error } from "../../errors.ts";
import { throwIfStopped } from "../../storage/stopped.ts";
import type { TableName } from "../catalog.ts";
import { formatTableName } from "../table-name.ts";
import { type Answer, isAbsence, isSuccess, refusal } from "./answers.ts";
import type { Call, Client, Route } from "./client.ts";

const LISTS_AT_ONCE = 8;

async function allPages<T>(client: Client, route: "listTables" | "listNamespaces", namespace?: string): Promise<T[]> {
  const items: T[] = [];
  const seen = new Set<unknown>();
  // Only an empty token asks for pages.
  let pageToken: string | undefined = "";
  do {
    seen.add(pageToken);
    const answer: Answer = await client.call(route, { namespace, query: { pageToken } });
    // A namespace may be gone by now, or closed to us; and some servers have no namespaces within others.
    const isFlat = route === "listNamespaces" && [400, 406, 501].includes(answer.status);
    if (namespace !== undefined && seen.size === 1 && (isAbsence(answer) || answer.status === 403 || isFlat)) break;
    if (!isSuccess(answer) || !answer.json) throw refusal(`list ${namespace ?? "its namespaces"}`, answer);
    items.push(...((answer.json[route === "listTables" ? "identifiers" : "namespaces"] ?? []) as T[]));
    pageToken = (answer.json["next-page-token"] as string | null) || undefined;
    if (pageToken !== undefined && seen.has(pageToken))
      throw new Scd2Error("service", "The catalog's list repeats a page without end. Check the server.");
  } while (pageToken !== undefined);
  return items;
}

async function allNamespaces(client: Client, signal: AbortSignal): Promise<string[]> {
  const found = new Set<string>();
  for (let parents: (string | undefined)[] = [undefined]; parents.length > 0; ) {
    const lists = await mapInPool(parents, LISTS_AT_ONCE, (parent) => {
      throwIfStopped(signal);
      return allPages<string[]>(client, "listNamespaces", parent);
    });
    // A server that passes over the parent gives the same ones again.
    const fresh = [...new Set(lists.flat().map((levels) => levels.join(".")))].filter((each) => !found.has(each));
    for (const each of fresh) found.add(each);
    parents = fresh;
  }
  return [...found];
}

export async function listTables(client: Client, signal: AbortSignal, only?: string): Promise<TableName[]> {
  const namespaces = only === undefined ? await allNamespaces(client, signal) : [only];
  const lists = await mapInPool(namespaces, LISTS_AT_ONCE, async (namespace) => {
    throwIfStopped(signal);
    return (await allPages<{ name: string }>(client, "listTables", namespace)).map(({ name }) => ({ namespace, name }));
  });
  return lists.flat().sort((a, b) => (formatTableName(a) < formatTableName(b) ? -1 : 1));
}

function createNamespace(client: Client, levels: readonly string[]): Promise<Answer> {
  return client.call("createNamespace", { body: { namespace: levels, properties: {} } });
}

/** Makes a call that needs its namespace, which is created, with those around it, if the server misses it. */
export async function callInNamespace(client: Client, route: Route, call: Call & TableName): Promise<Answer> {
  const answer = await client.call(route, call);
  if (!isAbsence(answer)) return answer;
  const levels = call.namespace.split(".");
  for (let depth = 1; depth <= levels.length; depth++) {
    const created = await createNamespace(client, levels.slice(0, depth));
    if (depth < levels.length || isSuccess(created) || created.status === 409) continue;
    const remedy = "Have it created, or name one that exists, in the table's name or as namespace in [catalog]";
    throw refusal(`create the namespace ${call.namespace}`, created, remedy);
  }
  return client.call(route, call);
}

export async function withNamespace(client: Client, namespace: string, work: () => Promise<void>): Promise<void> {
  if (!(await client.offers("createNamespace")) || !(await client.offers("dropNamespace"))) return;
  const created = await createNamespace(client, [namespace]);
  // The name is new, so only an earlier try of ours can have taken it.
  if (!isSuccess(created) && created.status !== 409) return;
  await work().finally(() => client.call("dropNamespace", { namespace }));
}
