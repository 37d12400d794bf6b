import { once } from "node:events";
import { createRequire } from "node:module";
import { Worker } from "node:worker_threads";
import { messageOf } from "../../errors.ts";

/** One piece of decoded rows is in memory at a time, whatever the size of a row group. */
const PIECE_ROWS = 500_000;
const PIECE_BYTES = 64 * 2 ** 20;
/** A piece takes a second or so. Damaged bytes can send a decoder into an endless loop. */
const PIECE_TIMEOUT_MS = 120_000;

interface RowGroup {
  readonly rows: number;
  readonly bytes: number;
}

interface Piece {
  readonly rowGroups: number[];
  readonly offset: number;
  readonly limit: number;
}

/** The file's bytes are at fault, not the machine. */
export class DecodeError extends Error {}

/**
 * parquet-wasm, in a thread of its own. A panic there escapes every `catch` and leaves the WebAssembly memory in
 * disorder, so after any failure the thread is thrown away.
 */
export class Decoder {
  readonly #signal: AbortSignal;
  #worker: Worker | undefined;

  constructor(signal: AbortSignal) {
    this.#signal = signal;
  }

  /** The rows of a local file, as Arrow IPC streams. The next piece is decoded while the caller reads one. */
  async *decode(path: string): AsyncIterable<Uint8Array> {
    let previous: Uint8Array | undefined;
    for (const piece of piecesOf(await this.#ask<RowGroup[]>(path))) {
      const next = this.#ask<Uint8Array>(piece);
      try {
        if (previous) yield previous;
      } finally {
        // Also when the caller gives up: the answer must not be taken for that of the next file.
        previous = await next;
      }
    }
    if (previous) yield previous;
  }

  async close(): Promise<void> {
    const worker = this.#worker;
    this.#worker = undefined;
    await worker?.terminate();
  }

  async #ask<T>(request: string | Piece): Promise<T> {
    this.#signal.throwIfAborted();
    this.#worker ??= await startWorker();
    this.#worker.postMessage(request);
    const timeout = AbortSignal.timeout(PIECE_TIMEOUT_MS);
    try {
      const [answer] = await once(this.#worker, "message", { signal: AbortSignal.any([this.#signal, timeout]) });
      return answer;
    } catch (error) {
      await this.close();
      this.#signal.throwIfAborted();
      if (timeout.aborted) throw new DecodeError("decoding does not end");
      // A panic says no more than "unreachable".
      throw new DecodeError(messageOf(error) === "unreachable" ? "its bytes do not decode" : messageOf(error));
    }
  }
}

function* piecesOf(groups: readonly RowGroup[]): Iterable<Piece> {
  for (const [index, { rows, bytes }] of groups.entries()) {
    const limit = Math.min(PIECE_ROWS, Math.max(1024, Math.ceil((rows * PIECE_BYTES) / Math.max(bytes, 1))));
    for (let offset = 0; offset < rows; offset += limit) yield { rowGroups: [index], offset, limit };
  }
}

async function startWorker(): Promise<Worker> {
  const library = createRequire(import.meta.url).resolve("parquet-wasm/node");
  // Started from its text, so that it needs no file of its own in a bundle.
  const worker = new Worker(`(${serve})(require)`, { eval: true, workerData: library, execArgv: [] });
  // A second error of a dying thread has no listener left, and would end the process.
  worker.on("error", () => {});
  await once(worker, "message");
  return worker;
}

/** The thread's whole program: it can use nothing else of this module. A path opens a file; a piece reads from it. */
function serve(load: NodeJS.Require): void {
  const { parentPort, workerData }: typeof import("node:worker_threads") = load("node:worker_threads");
  const { openAsBlob }: typeof import("node:fs") = load("node:fs");
  const { ParquetFile }: typeof import("parquet-wasm/node") = load(workerData);
  let file: import("parquet-wasm/node").ParquetFile | undefined;

  parentPort?.on("message", async (request: string | Piece) => {
    if (typeof request === "string") {
      file?.free();
      file = await ParquetFile.fromFile(await openAsBlob(request));
      const metadata = file.metadata();
      const groups = metadata.rowGroups();
      parentPort.postMessage(groups.map((group) => ({ rows: group.numRows(), bytes: group.totalByteSize() })));
      for (const each of [metadata, ...groups]) each.free();
    } else if (file) {
      const table = await file.read({ ...request, batchSize: 65_536 });
      const stream = table.intoIPCStream();
      parentPort.postMessage(stream, [stream.buffer as ArrayBuffer]);
    }
  });
  parentPort?.postMessage("ready");
}
