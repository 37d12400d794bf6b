// What holds for every database that a pull reads. Each connector's own tests run it against their server.
import { describe, expect, test } from "vitest";
import { failure } from "../support/failure.ts";
import { IDS, type Keys, newPull } from "./support.ts";

export const ALL_IDS = [{ ids: Array.from({ length: 200 }, (_, index) => index + 1) }];

/** The second of January in Tokyo, which holds the items from 15 to 38. */
export const PERIOD = {
  from: BigInt(Date.parse("2024-01-02T00:00+09:00")) * 1000n,
  to: BigInt(Date.parse("2024-01-03T00:00+09:00")) * 1000n,
  timeZone: "Asia/Tokyo",
};

interface Server {
  /**
   * Its table `items` has an `id` from 1 to 200, a whole number `n` and a text `name` with NULLs, and an instant `at`,
   * which is `id` hours after the start of 2024 in UTC.
   */
  uri(): string;
  /** SQL: the date of `at` in Tokyo. */
  readonly day: string;
  /** More ways to read `items` in three parts. */
  readonly partitionings: Keys[];
  /** What the server says to a table that is missing, and to broken SQL. */
  readonly noTable: RegExp;
  readonly badSyntax: RegExp;
  /** Runs a read, and checks that it took this many statements. For a server that can be watched. */
  inParts?(count: number, read: (uri: string) => Promise<void>): Promise<void>;
}

export function connectorContract(server: Server) {
  const items = (keys: Keys) => newPull({ uri: server.uri(), from: "items", ...keys });
  const inParts = server.inParts ?? ((_, read) => read(server.uri()));

  describe("as any connector", () => {
    test.each<Keys>([
      { partition_column: "n" },
      { partition_column: "n", lower_bound: -10, upper_bound: 10 },
      { partition_column: "at" },
      { partition_column: server.day, columns: "id" },
      { partition_column: "n", partitioning_mode: "mod" },
      { partition_column: "name", partitioning_mode: "hash" },
      ...server.partitionings,
    ])("each row is read once, in parts, with %o", (keys) =>
      inParts(3, async (uri) => {
        const { read } = await items({ uri, num_partitions: 3, ...keys });
        expect(await read(IDS)).toEqual(ALL_IDS);
      }),
    );

    test("a period is half-open, for instants and for dates in its zone", async () => {
      const { read } = await items({ columns: `id, at, ${server.day} AS dated`, where: "id % 12 = 3 OR id = 38" });
      for (const column of ["at", "dated"]) {
        expect(await read(IDS, { period: { ...PERIOD, column } })).toEqual([{ ids: [15, 27, 38] }]);
      }
    });

    test("a relation with no rows still has its columns' types", async () => {
      const { read } = await items({ columns: `${server.day} AS dated`, where: "false" });
      const found = await read("SELECT count(*)::INTEGER AS n, typeof(max(dated)) AS type FROM pulled");
      expect(found).toEqual([{ n: 0, type: "DATE" }]);
    });

    test.each<[Keys, RegExp]>([
      [{ from: "nothing" }, server.noTable],
      [{ where: "id = = 1" }, server.badSyntax],
      [{ columns: 'id, n AS "ID"' }, /"id" and "ID"/],
    ])("%o is a usage error that says why", async (keys, message) => {
      const { pull } = await items(keys);
      await expect(pull()).rejects.toSatisfy(failure("usage", message));
    });
  });
}
