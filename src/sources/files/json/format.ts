import type { TextFormat } from "../format.ts";

const extension = /\.(json|jsonl|ndjson)$/i;

export const json: TextFormat = {
  name: "JSON",
  extension,
  // A CSV header may start with a bracket too: `[id],[name]`.
  recognises: (head, location) =>
    /^\s*(\{\s*["}]|\[\s*[{\]])/.test(head) || extension.test(location.replace(/\.(gz|zstd?)$/i, "")),
  readText: async (...args) => (await import("./read.ts")).readJson(...args),
};
