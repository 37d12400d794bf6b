import type { Feed } from "../feed.ts";

export const debezium: Feed = {
  positions: 2,
  open: async (...args) => (await import("./open.ts")).openDebezium(...args),
};
