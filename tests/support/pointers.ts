import { openPointers } from "../../src/catalog/jdbc/pointers.ts";
import { restDatabase } from "./services.ts";

/** Moves a pointer in the run's catalog by hand, as an operator or another engine might. */
export async function swapPointer(run, name, expected, next) {
  const behindServer = { name: "default", address: { kind: "sqlite", path: restDatabase(run.config.baseDir) } };
  const pointers = openPointers(
    run.config.catalog.address.kind === "rest" ? behindServer : run.config.catalog,
    run.signal,
  );
  return pointers.swap(name, expected, next).finally(() => pointers.close());
}
