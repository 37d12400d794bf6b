// Version 1 of Postgres's logical replication protocol, in which only committed transactions come, in commit order.
import { Scd2Error } from "../../../../errors.ts";

/** A large value that an update left alone, and that the log therefore lacks. */
export const UNCHANGED: unique symbol = Symbol("unchanged");

/** Each value as its type prints it. */
export type Tuple = readonly (string | null | typeof UNCHANGED)[];

export interface LoggedColumn {
  readonly name: string;
  /** Whether it is part of the replica identity. */
  readonly identifies: boolean;
  readonly type: number;
  readonly modifier: number;
}

export type Message =
  /** `position` is where the commit record starts, and `time` is in microseconds since 1970. */
  | { readonly is: "begin"; readonly position: bigint; readonly time: bigint }
  | { readonly is: "relation"; readonly table: number; readonly columns: readonly LoggedColumn[] }
  /** An insert has no `before`, nor has an update that kept its identity, unless that is the whole row. */
  | { readonly is: "insert" | "update" | "delete"; readonly before?: Tuple; readonly after?: Tuple }
  | { readonly is: "truncate" };

const MICROS_TO_2000 = 946_684_800_000_000n;
const ROW_MESSAGES = { I: "insert", U: "update", D: "delete" } as const;

/** Undefined for a message that says nothing of the table with this oid. */
export function parseMessage(bytes: Buffer, table: number): Message | undefined {
  let offset = 0;
  function skip(length: number): number {
    offset += length;
    return offset - length;
  }
  const letter = (): string => String.fromCharCode(bytes.readUInt8(skip(1)));
  const int16 = (): number => bytes.readUInt16BE(skip(2));
  const int32 = (): number => bytes.readUInt32BE(skip(4));
  const text = (length: number): string => bytes.toString("utf8", skip(length), offset);
  const name = (): string => text(bytes.indexOf(0, offset) + 1 - offset).slice(0, -1);

  function tuple(): Tuple {
    const values: Tuple[number][] = [];
    for (let left = int16(); left > 0; left--) {
      const form = letter();
      values.push(form === "t" ? text(int32()) : form === "n" ? null : form === "u" ? UNCHANGED : unknown(form));
    }
    return values;
  }

  const kind = letter();
  switch (kind) {
    case "B":
      return { is: "begin", position: bytes.readBigUInt64BE(1), time: bytes.readBigInt64BE(9) + MICROS_TO_2000 };
    case "R": {
      if (int32() !== table) return undefined;
      const [_schema, _name, _identity] = [name(), name(), letter()];
      const columns = Array.from({ length: int16() }, () => ({
        identifies: (bytes.readUInt8(skip(1)) & 1) === 1,
        name: name(),
        type: int32(),
        modifier: bytes.readInt32BE(skip(4)),
      }));
      return { is: "relation", table, columns };
    }
    case "I":
    case "U":
    case "D": {
      if (int32() !== table) return undefined;
      const is = ROW_MESSAGES[kind];
      if (letter() === "N") return { is, after: tuple() };
      const before = tuple();
      return { is, before, after: kind === "U" && letter() === "N" ? tuple() : undefined };
    }
    case "T": {
      const [length, _options] = [int32(), letter()];
      return Array.from({ length }, int32).includes(table) ? { is: "truncate" } : undefined;
    }
    // Commit, origin and type.
    case "C":
    case "O":
    case "Y":
      return undefined;
    default:
      return unknown(kind);
  }
}

function unknown(letter: string): never {
  throw new Scd2Error("internal", `Postgres sent the replication message ${JSON.stringify(letter)}, which is unknown.`);
}

const COPY_HEADER_BYTES = 19;
/** A row's count of fields, and its one field's length. */
const ROW_HEADER_BYTES = 6;
const COPY_TRAILER = Buffer.from([0xff, 0xff]);

/** The values of a binary COPY of one column, some at a time. */
export async function* copiedValues(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer[]> {
  let waiting: Buffer[] = [];
  let waitingBytes = 0;
  let start = COPY_HEADER_BYTES;
  let neededBytes = start;
  for await (const chunk of chunks) {
    waiting.push(chunk);
    waitingBytes += chunk.length;
    if (waitingBytes < neededBytes) continue;
    const bytes = Buffer.concat(waiting);
    const values: Buffer[] = [];
    for (;;) {
      const hasHeader = start + ROW_HEADER_BYTES <= bytes.length;
      neededBytes = ROW_HEADER_BYTES + (hasHeader ? bytes.readUInt32BE(start + 2) : 0);
      if (start + neededBytes > bytes.length) break;
      values.push(bytes.subarray(start + ROW_HEADER_BYTES, start + neededBytes));
      start += neededBytes;
    }
    [waiting, waitingBytes, start] = [[bytes.subarray(start)], bytes.length - start, 0];
    yield values;
  }
  if (!Buffer.concat(waiting).equals(COPY_TRAILER)) throw new Scd2Error("internal", "Postgres's changes end midway.");
}

export function parsePosition(text: string): bigint {
  const [high, low] = text.split("/");
  return (BigInt(`0x${high}`) << 32n) + BigInt(`0x${low}`);
}

export function formatPosition(position: bigint): string {
  return [position >> 32n, position & 0xffff_ffffn].map((half) => half.toString(16).toUpperCase()).join("/");
}
