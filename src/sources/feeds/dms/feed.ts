import type { Feed } from "../feed.ts";

export const dms: Feed = {
  positions: 3,
  open: async (...args) => (await import("./open.ts")).openDms(...args),
};
