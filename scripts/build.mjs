// Bundles the CLI and the library into a folder (default: dist). A few chunks load faster than a hundred modules.
import { mkdir, readdir, readFile, rm, writeFile } from "node:fs/promises";
import { join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";

/** Every load needs these, and as hundreds of small files they would take a fifth of a small one. */
const BUNDLED = [
  "@duckdb/node-api",
  "commander",
  "fastest-levenshtein",
  "get-east-asian-width",
  "lossless-json",
  "p-limit",
  "yocto-queue",
];

const root = fileURLToPath(new URL("..", import.meta.url));
const outdir = resolve(process.argv[2] ?? join(root, "dist"));
const { version, dependencies } = JSON.parse(await readFile(join(root, "package.json"), "utf8"));
const shared = { absWorkingDir: root, outdir, platform: "node", target: "node20", bundle: true, logLevel: "warning" };

// Only our own folder is emptied: one that the caller names may hold other files.
if (process.argv[2] === undefined) await rm(outdir, { recursive: true, force: true });

await build({
  ...shared,
  entryPoints: { main: "src/cli/main.ts", index: "src/index.ts" },
  format: "esm",
  outExtension: { ".js": ".mjs" },
  splitting: true,
  external: Object.keys(dependencies).filter((name) => !BUNDLED.includes(name)),
  // Bundled CommonJS calls require.
  banner: {
    js: 'import { createRequire as requireFrom } from "node:module"; const require = requireFrom(import.meta.url);',
  },
  define: { PACKAGE_VERSION: JSON.stringify(version) },
});

const mainAsBuilt = {
  name: "main-as-built",
  setup: (plugin) => plugin.onResolve({ filter: /^\.\/main\.ts$/ }, () => ({ path: "./main.mjs", external: true })),
};
await build({ ...shared, entryPoints: { cli: "src/cli/launch.ts" }, format: "cjs", plugins: [mainAsBuilt] });

// cli.js is CommonJS. The declarations, which tsc adds under types/, describe ES modules.
await mkdir(join(outdir, "types"), { recursive: true });
await writeFile(join(outdir, "package.json"), '{ "type": "commonjs" }\n');
await writeFile(join(outdir, "types", "package.json"), '{ "type": "module" }\n');

const licences = BUNDLED.map(async (name) => {
  const folder = join(root, "node_modules", name);
  const file = (await readdir(folder)).find((each) => /^licen[cs]e/i.test(each));
  return `${name}\n\n${await readFile(join(folder, file), "utf8")}`;
});
await writeFile(join(outdir, "BUNDLED-LICENCES.txt"), (await Promise.all(licences)).join("\n\n"));
