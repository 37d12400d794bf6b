#!/usr/bin/env node
// Each running statement holds one thread of Node's pool, whose size is fixed at its first use. Loading an ES module
// is such a use, so this file alone is built as CommonJS.
import { availableParallelism } from "node:os";

process.env.UV_THREADPOOL_SIZE ??= String(Math.max(8, availableParallelism()) + 4);
void import("./main.ts");
