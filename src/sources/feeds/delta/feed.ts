import type { Feed } from "../feed.ts";

export const delta: Feed = {
  positions: 2,
  open: async (...args) => (await import("./open.ts")).openDelta(...args),
};
