import type { Connection } from "./connection.ts";

export interface Readers {
  /** Whichever comes first: a connection that is given back, or a new one. */
  take(): Promise<Connection>;
  giveBack(connection: Connection): void;
}

/**
 * Up to `limit` connections. No read waits for a new one in particular: a pooler may have none to lend until ours end.
 * `openAnother` gives undefined if it fails.
 */
export function readersFrom(
  first: Connection,
  limit: number,
  openAnother: () => Promise<Connection | undefined>,
): Readers {
  const idle = [first];
  const waiting: ((connection: Connection) => void)[] = [];
  let opened = 1;

  function giveBack(connection: Connection): void {
    const next = waiting.shift();
    if (next) next(connection);
    else idle.push(connection);
  }

  return {
    async take() {
      const ready = idle.pop();
      if (ready) return ready;
      if (opened++ < limit) void openAnother().then((connection) => connection && giveBack(connection));
      return new Promise((resolve) => waiting.push(resolve));
    },
    giveBack,
  };
}
