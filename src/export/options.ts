import type { TablePosition } from "../catalog/table.ts";
import { Scd2Error } from "../errors.ts";
import type { OptionsOf, ValueOf } from "../options/derived.ts";
import type { OptionType } from "../options/entry.ts";
import { OPTIONS } from "../options/table.ts";
import type { CommonOptions, StageReport } from "../run/options.ts";

export type IfExists = ValueOf<"ifExists">;
export type Compression = ValueOf<"compression">;

const FORMAT = OPTIONS.format.wording.export;
export type ExportFormat = ReturnType<typeof FORMAT.type.parse>;

export interface ExportOptions extends OptionsOf<"export">, CommonOptions {}

export interface ExportResult extends TablePosition {
  /** `unchanged`: `ifExists` is `ignore`, and the folder or table holds data. */
  readonly status: "committed" | "unchanged" | "dry-run";
  readonly location: string;
  readonly rows: { readonly exported: number };
  /** The folders, or ClickHouse's partitions, that got rows. */
  readonly partitions: number;
  /** A dry run has no `added` and no `bytes`. For ClickHouse, there are only the bytes sent. */
  readonly files: { readonly added: number; readonly removed: number; readonly bytes: number };
  /** On request. Each statement is without its semicolon. */
  readonly ddl?: readonly string[];
  readonly stages: readonly StageReport[];
}

export const NOTHING_EXPORTED = {
  status: "unchanged",
  rows: { exported: 0 },
  partitions: 0,
  files: { added: 0, removed: 0, bytes: 0 },
} as const;

/** A mistyped address must not become a folder, with the password in its name. */
export const isClickHouse = (to: string): boolean => /^(jdbc:)?clickhouses?:/i.test(to);

export interface FileFormat {
  readonly name: ExportFormat;
  /** By the format's own name for it. */
  readonly compression: Compression;
  readonly fileBytes: number;
}

const MIN_FILE_BYTES = 100e3;

export function ifExistsOf({ ifExists = OPTIONS.ifExists.default }: ExportOptions): IfExists {
  return chosen(ifExists, OPTIONS.ifExists.type, "--if-exists");
}

export function fileFormatOf({
  format = FORMAT.default,
  compression = OPTIONS.compression.default,
  targetFileSize = OPTIONS.targetFileSize.default,
}: ExportOptions): FileFormat {
  const [, amount, prefix = "", binary] = /^(\d+(?:\.\d+)?)\s*([kmg])(i?)b?$/i.exec(String(targetFileSize)) ?? [];
  const fileBytes = Math.floor(Number(amount) * (binary ? 1024 : 1000) ** ("kmg".indexOf(prefix.toLowerCase()) + 1));
  if (fileBytes >= MIN_FILE_BYTES && Number.isSafeInteger(fileBytes)) {
    const name = chosen(format, FORMAT.type, "--format");
    const codec = chosen(compression, OPTIONS.compression.type, "--compression");
    const deflate = name === "orc" ? "zlib" : "gzip";
    return { name, compression: codec === "gzip" || codec === "zlib" ? deflate : codec, fileBytes };
  }
  throw new Scd2Error(
    "usage",
    `--target-file-size is ${JSON.stringify(targetFileSize)}. Give a size of at least 100kB with its unit, such as 128MB.`,
  );
}

function chosen<T extends string>(value: T, { choices = [] }: OptionType<T>, flag: string): T {
  if (choices.includes(value)) return value;
  throw new Scd2Error("usage", `${flag} is ${JSON.stringify(value)}. Choose one of ${choices.join(", ")}.`);
}
