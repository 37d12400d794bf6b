import { Scd2Error } from "../errors.ts";
import type { S3Grant } from "../s3-settings.ts";

/** How many whole files a command moves or reads at a time. */
export const FILES_AT_ONCE = 8;

export interface StoredFile {
  /** `s3://bucket/key` or `file:///path`, never percent-encoded. */
  readonly location: string;
  readonly size: number;
  readonly modifiedMs: number;
  /** Changes when the content does: the ETag, or the modification time in nanoseconds. */
  readonly version: string;
  /** Listed through a symbolic link, so it may be another file's alias or lie outside the folder: never sweep it. */
  readonly linked?: true;
}

export interface ByteRange {
  readonly offset: number;
  readonly length: number;
}

/**
 * Files by location: `s3://`, `s3a://`, `s3n://`, `file:///`, `file:/` or an absolute path.
 * Passing faults are retried inside; what is thrown is final, and is an `Scd2Error`.
 */
export interface Storage {
  /** Undefined if there is no such file. A folder is not a file. */
  stat(location: string): Promise<StoredFile | undefined>;
  /** Every file below a folder, at any depth and in no set order. Empty if there is no such folder. */
  list(folder: string): AsyncIterable<StoredFile>;
  /** A range that passes the end of the file returns the bytes that exist. */
  read(location: string, range?: ByteRange): Promise<Buffer>;
  download(location: string, localPath: string): Promise<void>;
  /** Durable on return. A reader sees the whole file or none. */
  write(location: string, bytes: Uint8Array): Promise<void>;
  /** Like `write`, and consumes the local file. */
  moveIn(localPath: string, location: string): Promise<void>;
  /** Missing files are no error. Works after the run was stopped, so that it can clean up. */
  remove(locations: readonly string[]): Promise<void>;
  /** Sets how the files in a folder on S3 are reached. The innermost folder's grant holds. */
  grant(folder: string, grant: S3Grant): void;
  /** Bytes and requests so far. */
  traffic(): Traffic;
  close(): void;
}

export interface Traffic {
  readonly requests: number;
  readonly bytesRead: number;
  readonly bytesWritten: number;
}

/** Thrown by `read` and `download`. */
export class MissingFileError extends Scd2Error {
  readonly location: string;

  constructor(location: string) {
    super("refused", `The file ${location} does not exist. Restore it, or roll the table back to a whole snapshot.`);
    this.location = location;
  }
}
