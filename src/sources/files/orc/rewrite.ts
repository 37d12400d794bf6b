// chdb has no NULL list, no far date, and one type for text and bytes. But an ORC column is only a few streams of
// numbers and bytes, so the streams can be copied into columns of other types without being decoded. That takes a
// file apart into what chdb reads exactly, and puts together what it has written.
import { createWriteStream } from "node:fs";
import { pipeline } from "node:stream/promises";
import { sumOf } from "../../../collections.ts";
import { required } from "../../../errors.ts";
import { pack } from "./chunks.ts";
import { damagedOrc, MAGIC, type OrcFile } from "./file.ts";
import { CALENDAR, encode, type Messages, type OrcType, STREAM, type Statistics, type Stripe } from "./messages.ts";

/** A column of the new file. Numbers are columns of the old one. */
export interface NewColumn {
  readonly type: OrcType;
  readonly children?: readonly NewColumn[];
  /** Whose NULLs it has. */
  readonly present?: number;
  /** Whose encoding, values and lengths it has. */
  readonly values?: number;
  /** Whose nanoseconds, or scales of decimals. */
  readonly secondary?: number;
  /** Its whole numbers are zeros: at most this many in a stripe. */
  zeros?(stripe: Stripe): number;
  /** Needed for a file with indexes. */
  statistics?(of: (column: number) => Statistics): Statistics;
}

interface Range {
  readonly offset: number;
  readonly length: number;
}

interface NewStream {
  readonly kind: number;
  readonly column: number;
  readonly content: Range | Uint8Array;
}

type Locate = (column: number | undefined, kind: number) => Range | undefined;

const COPY_BYTES = 4 << 20;
const DIRECT = { kind: 0 };
/** Runs of zeros in the two versions of ORC's run-length encoding. */
const ZERO_RUNS = { v1: { count: 130, bytes: [0x7f, 0, 0] }, v2: { count: 512, bytes: [0xc1, 0xff, 0, 0] } };

const flatten = (column: NewColumn): NewColumn[] => [column, ...(column.children ?? []).flatMap(flatten)];

function zerosOf(count: number, encoding: number): Buffer {
  const run = encoding < 2 ? ZERO_RUNS.v1 : ZERO_RUNS.v2;
  return Buffer.alloc(Math.ceil(count / run.count) * run.bytes.length, Buffer.from(run.bytes));
}

function locator(file: OrcFile, stripe: Stripe, { streams }: Messages["StripeFooter"]): Locate {
  const ranges = new Map<string, Range>();
  let { offset } = stripe;
  for (const { column = 0, kind = 0, length = 0 } of streams) {
    ranges.set(`${column} ${kind}`, { offset, length });
    offset += length;
  }
  if (offset > stripe.offset + stripe.indexLength + stripe.dataLength) {
    throw damagedOrc(file.location, "a stripe is shorter than its streams");
  }
  return (column, kind) => ranges.get(`${column} ${kind}`);
}

function statisticsOf(column: NewColumn, of: (column: number) => Statistics | undefined): Statistics {
  return required(column.statistics, "a column's statistics")((id) => required(of(id), "statistics"));
}

/** An entry lists where each stream stands at the start of a row group: NULLs, then values, then the secondary. */
function rowIndexOf(
  file: OrcFile,
  column: NewColumn,
  old: readonly Messages["RowIndex"][],
  locate: Locate,
): Uint8Array {
  const { present, values, secondary } = column;
  const streamPlaces = file.postScript.compression ? 2 : 1;
  const [runPlaces, bitPlaces] = [streamPlaces + 1, streamPlaces + 2];
  const nullPlaces = (id: number | undefined): number => (locate(id, STREAM.present) ? bitPlaces : 0);
  const groups = required(old[0], "an index").groups.map((_, group) => {
    const of = (id: number | undefined): readonly number[] => old[id ?? -1]?.groups[group]?.positions ?? [];
    return {
      positions: [
        ...of(present).slice(0, nullPlaces(present)),
        ...of(values).slice(nullPlaces(values)),
        ...(secondary === values ? [] : of(secondary).slice(-runPlaces)),
      ],
      statistics: statisticsOf(column, (id) => old[id]?.groups[group]?.statistics),
    };
  });
  return pack(file.postScript, encode("RowIndex", { groups }));
}

async function indexStreams(file: OrcFile, columns: readonly NewColumn[], locate: Locate): Promise<NewStream[]> {
  const old = await Promise.all(
    file.footer.types.map((_, id) => {
      const { offset, length } = required(locate(id, STREAM.rowIndex), "a row index");
      return file.message("RowIndex", offset, length);
    }),
  );
  return columns.map((each, column) => ({
    kind: STREAM.rowIndex,
    column,
    content: rowIndexOf(file, each, old, locate),
  }));
}

async function newStripe(
  file: OrcFile,
  stripe: Stripe,
  columns: readonly NewColumn[],
  isIndexed: boolean,
): Promise<{ index: NewStream[]; data: NewStream[]; footer: Uint8Array }> {
  const old = await file.stripeFooter(stripe);
  const locate = locator(file, stripe, old);
  const encodings = columns.map(({ values }) => old.encodings[values ?? -1] ?? DIRECT);
  const data = columns.flatMap(({ present, values, secondary, zeros }, column) => {
    const numbers = zeros && pack(file.postScript, zerosOf(zeros(stripe), encodings[column]?.kind ?? 0));
    const contents = [
      [STREAM.present, locate(present, STREAM.present)],
      [STREAM.data, numbers ?? locate(values, STREAM.data)],
      [STREAM.length, locate(values, STREAM.length)],
      [STREAM.dictionary, locate(values, STREAM.dictionary)],
      [STREAM.secondary, locate(secondary, STREAM.secondary)],
    ] as const;
    return contents.flatMap(([kind, content]) => (content ? [{ kind, column, content }] : []));
  });
  const index = isIndexed ? await indexStreams(file, columns, locate) : [];
  const streams = [...index, ...data].map(({ kind, column, content }) => ({ kind, column, length: content.length }));
  const footer = pack(file.postScript, encode("StripeFooter", { streams, encodings, timeZone: "GMT" }));
  return { index, data, footer };
}

async function* bytesOf(file: OrcFile, root: NewColumn, isIndexed: boolean): AsyncIterable<Uint8Array> {
  const columns = flatten(root);
  const lengthOf = (streams: readonly NewStream[]): number => sumOf(streams, ({ content }) => content.length);
  const stripes: Stripe[] = [];
  let offset = MAGIC.length;
  yield Buffer.from(MAGIC);
  for (const stripe of file.footer.stripes) {
    const { index, data, footer } = await newStripe(file, stripe, columns, isIndexed);
    for (const { content } of [...index, ...data]) {
      if (content instanceof Uint8Array) yield content;
      else {
        for (let at = 0; at < content.length; at += COPY_BYTES)
          yield await file.read(content.offset + at, Math.min(COPY_BYTES, content.length - at));
      }
    }
    yield footer;
    const [indexLength, dataLength] = [lengthOf(index), lengthOf(data)];
    stripes.push({ offset, indexLength, dataLength, footerLength: footer.length, rows: stripe.rows });
    offset += indexLength + dataLength + footer.length;
  }

  const renewed = (old: readonly Statistics[]): Statistics[] =>
    isIndexed ? columns.map((column) => statisticsOf(column, (id) => old[id])) : [];
  const byStripe = isIndexed ? (await file.stripeStatistics()).stripes : [];
  const metadata = encode("Metadata", { stripes: byStripe.map((each) => ({ columns: renewed(each.columns) })) });
  const footer = encode("Footer", {
    ...file.footer,
    contentLength: offset,
    stripes,
    types: columns.map(({ type, children = [] }) => ({ ...type, subtypes: children.map((c) => columns.indexOf(c)) })),
    metadata: [],
    statistics: renewed(file.footer.statistics),
    rowIndexStride: isIndexed ? file.footer.rowIndexStride : 0,
    calendar: CALENDAR.proleptic,
  });
  const [packedMetadata, packedFooter] = [pack(file.postScript, metadata), pack(file.postScript, footer)];
  const lengths = { metadataLength: packedMetadata.length, footerLength: packedFooter.length };
  const postScript = encode("PostScript", { ...file.postScript, ...lengths });
  yield* [packedMetadata, packedFooter, postScript, Uint8Array.of(postScript.length)];
}

/** Writes the file's streams as these columns. It has indexes and statistics if `root` says how to make them. */
export function rewriteOrc(file: OrcFile, root: NewColumn, path: string, signal: AbortSignal): Promise<void> {
  return pipeline(bytesOf(file, root, root.statistics !== undefined), createWriteStream(path), { signal });
}
