// The part of ORC's metadata that we use. Numbers are those of orc_proto.proto.
import protobuf from "protobufjs";

const { root } = protobuf.parse(`
  syntax = "proto2";

  message PostScript {
    optional uint64 footerLength = 1; optional uint32 compression = 2; optional uint64 blockSize = 3;
    repeated uint32 version = 4 [packed = true]; optional uint64 metadataLength = 5;
    optional uint32 writerVersion = 6; optional string magic = 8000;
  }
  message Footer {
    optional uint64 headerLength = 1; optional uint64 contentLength = 2; repeated Stripe stripes = 3;
    repeated Type types = 4; repeated Item metadata = 5; optional uint64 rows = 6; repeated Statistics statistics = 7;
    optional uint32 rowIndexStride = 8; optional uint32 writer = 9; optional bytes encryption = 10;
    optional uint32 calendar = 11; optional string softwareVersion = 12;
  }
  message Item { optional string key = 1; }
  message Stripe {
    optional uint64 offset = 1; optional uint64 indexLength = 2; optional uint64 dataLength = 3;
    optional uint64 footerLength = 4; optional uint64 rows = 5;
  }
  message Type {
    optional uint32 kind = 1; repeated uint32 subtypes = 2 [packed = true]; repeated string fieldNames = 3;
    optional uint32 precision = 5; optional uint32 scale = 6; repeated Attribute attributes = 7;
  }
  message Attribute { optional string key = 1; optional string value = 2; }

  message StripeFooter { repeated Stream streams = 1; repeated Encoding encodings = 2; optional string timeZone = 3; }
  message Stream { optional uint32 kind = 1; optional uint32 column = 2; optional uint64 length = 3; }
  message Encoding { optional uint32 kind = 1; optional uint32 dictionarySize = 2; }
  message RowIndex { repeated RowGroup groups = 1; }
  message RowGroup { repeated uint64 positions = 1 [packed = true]; optional Statistics statistics = 2; }

  message Metadata { repeated StripeStatistics stripes = 1; }
  message StripeStatistics { repeated Statistics columns = 1; }
  message Statistics {
    optional uint64 values = 1; optional bytes integers = 2; optional bytes doubles = 3; optional bytes strings = 4;
    optional bytes booleans = 5; optional bytes decimals = 6; optional Bounds dates = 7; optional Sum binaries = 8;
    optional Bounds timestamps = 9; optional bool hasNull = 10;
  }
  message Bounds { optional sint64 min = 1; optional sint64 max = 2; optional sint64 minUtc = 3; optional sint64 maxUtc = 4; }
  message Sum { optional sint64 sum = 1; }
  message StringSum { optional sint64 sum = 3; }
`);

export const KIND = {
  ...{ boolean: 0, byte: 1, short: 2, int: 3, long: 4, float: 5, double: 6, string: 7, binary: 8, timestamp: 9 },
  ...{ list: 10, map: 11, struct: 12, union: 13, decimal: 14, date: 15, varchar: 16, char: 17, instant: 18 },
} as const;
export const STREAM = { present: 0, data: 1, length: 2, dictionary: 3, secondary: 5, rowIndex: 6 } as const;
export const CALENDAR = { hybrid: 1, proleptic: 2 } as const;
/** The attribute in which Spark keeps a column's own type. */
export const SPARK_TYPE = "spark.sql.catalyst.type";
/** A timestamp is stored as seconds since 2015 began in the writer's zone, and nanoseconds. */
export const EPOCH_SECONDS = 1_420_070_400;

export interface OrcType {
  readonly kind: number;
  readonly subtypes?: readonly number[];
  readonly fieldNames?: readonly string[];
  readonly precision?: number;
  readonly scale?: number;
  readonly attributes?: readonly { readonly key: string; readonly value: string }[];
}

export interface Stripe {
  readonly offset: number;
  readonly indexLength: number;
  readonly dataLength: number;
  readonly footerLength: number;
  readonly rows: number;
}

interface Bounds {
  readonly min?: number;
  readonly max?: number;
  readonly minUtc?: number;
  readonly maxUtc?: number;
}

export interface Statistics {
  readonly values?: number;
  readonly hasNull?: boolean;
  /** These stay encoded, since a number would round them. */
  readonly integers?: Uint8Array;
  readonly strings?: Uint8Array;
  readonly dates?: Bounds;
  readonly binaries?: Messages["StringSum"];
  readonly timestamps?: Bounds;
}

export interface Messages {
  readonly PostScript: {
    readonly footerLength: number;
    readonly compression?: number;
    readonly blockSize?: number;
    readonly metadataLength?: number;
    readonly writerVersion?: number;
    readonly magic?: string;
  };
  readonly Footer: {
    readonly headerLength?: number;
    readonly contentLength?: number;
    readonly stripes: readonly Stripe[];
    readonly types: readonly OrcType[];
    readonly metadata: readonly { readonly key: string }[];
    readonly rows?: number;
    readonly statistics: readonly Statistics[];
    readonly rowIndexStride?: number;
    readonly writer?: number;
    readonly encryption?: Uint8Array;
    readonly calendar?: number;
  };
  readonly StripeFooter: {
    readonly streams: readonly { readonly kind?: number; readonly column?: number; readonly length?: number }[];
    readonly encodings: readonly { readonly kind?: number }[];
    readonly timeZone?: string;
  };
  readonly RowIndex: {
    readonly groups: readonly { readonly positions: readonly number[]; readonly statistics: Statistics }[];
  };
  readonly Metadata: { readonly stripes: readonly { readonly columns: readonly Statistics[] }[] };
  readonly Bounds: Bounds;
  readonly StringSum: { readonly sum?: number };
}

export function decode<N extends keyof Messages>(name: N, bytes: Uint8Array): Messages[N] {
  const type = root.lookupType(name);
  return type.toObject(type.decode(bytes), { longs: Number, arrays: true }) as Messages[N];
}

export function encode<N extends keyof Messages>(name: N, message: Messages[N]): Uint8Array {
  const type = root.lookupType(name);
  return type.encode(type.fromObject(message)).finish();
}
