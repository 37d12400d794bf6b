// The part of Spark Connect that we use. Names and numbers are those of Spark's spark/connect/*.proto.

import { type Data, DataType, type Field, tableFromIPC, util, Vector } from "apache-arrow";
import protobuf from "protobufjs";
import { required } from "../../errors.ts";
import type { Row } from "../session.ts";

const SCHEMA = `
  syntax = "proto3";

  message UserContext { string user_id = 1; }
  message Plan { oneof op_type { Relation root = 1; Command command = 2; } }
  message Relation { oneof rel_type { Read read = 2; Project project = 3; SQL sql = 10; CachedRelation cached = 37; } }
  message CachedRelation { string relation_id = 1; }
  message SQL { string query = 1; }
  message Read { DataSource data_source = 2; }
  message DataSource { string format = 1; optional string schema = 2; map<string, string> options = 3; repeated string paths = 4; }
  message Project { Relation input = 1; repeated Expression expressions = 3; }
  message Expression { ExpressionString expression_string = 4; }
  message ExpressionString { string expression = 1; }
  message Command { CreateDataFrameViewCommand create_dataframe_view = 3; CheckpointCommand checkpoint = 14; }
  message CheckpointCommand { Relation relation = 1; bool local = 2; bool eager = 3; StorageLevel storage_level = 4; }
  message StorageLevel { bool use_disk = 1; bool use_memory = 2; bool deserialized = 4; int32 replication = 5; }
  message CreateDataFrameViewCommand { Relation input = 1; string name = 2; }

  message Empty {}

  message ExecutePlanRequest {
    message ReattachOptions { bool reattachable = 1; }
    message RequestOption { ReattachOptions reattach_options = 1; }
    string session_id = 1; UserContext user_context = 2; string client_type = 4;
    optional string client_observed_server_side_session_id = 8;
    Plan plan = 3; repeated RequestOption request_options = 5; optional string operation_id = 6;
  }
  message ExecutePlanResponse {
    message ArrowBatch { bytes data = 2; }
    message CheckpointResult { CachedRelation relation = 1; }
    string response_id = 13;
    oneof response_type { ArrowBatch arrow_batch = 2; Empty result_complete = 14; CheckpointResult checkpoint = 19; }
  }
  message ReattachExecuteRequest {
    string session_id = 1; UserContext user_context = 2;
    optional string client_observed_server_side_session_id = 6;
    string operation_id = 3; optional string last_response_id = 5;
  }
  message ReleaseExecuteRequest {
    string session_id = 1; UserContext user_context = 2;
    string operation_id = 3; Empty release_all = 5;
  }

  message AnalyzePlanRequest {
    message Schema { Plan plan = 1; }
    string session_id = 1; UserContext user_context = 2; string client_type = 3;
    optional string client_observed_server_side_session_id = 17;
    oneof analyze { Schema schema = 4; Empty spark_version = 10; }
  }
  message AnalyzePlanResponse {
    message SparkVersion { string version = 1; }
    string server_side_session_id = 15;
    SparkVersion spark_version = 8;
  }

  message KeyValue { string key = 1; optional string value = 2; }
  message ConfigRequest {
    message Pairs { repeated KeyValue pairs = 1; }
    message Keys { repeated string keys = 1; }
    message Operation { oneof op_type { Pairs set = 1; Keys get_option = 4; Keys unset = 6; } }
    string session_id = 1; UserContext user_context = 2; string client_type = 4;
    optional string client_observed_server_side_session_id = 8;
    Operation operation = 3;
  }
  message ConfigResponse { repeated KeyValue pairs = 2; }

  message InterruptRequest {
    enum InterruptType { UNSPECIFIED = 0; ALL = 1; }
    string session_id = 1; UserContext user_context = 2;
    InterruptType interrupt_type = 4;
  }

  message ReleaseSessionRequest { string session_id = 1; UserContext user_context = 2; }

  message FetchErrorDetailsRequest { string session_id = 1; UserContext user_context = 2; string error_id = 3; }
  message FetchErrorDetailsResponse {
    message Error { repeated string error_type_hierarchy = 1; string message = 2; }
    repeated Error errors = 2;
  }

  // google.rpc.Status, whose details are google.protobuf.Any around google.rpc.ErrorInfo.
  message Status {
    message ErrorInfo { map<string, string> metadata = 3; }
    message Any { ErrorInfo value = 2; }
    repeated Any details = 3;
  }`;

export type Relation =
  | { sql: { query: string } }
  | { cached: { relationId: string } }
  | { read: { dataSource: { format: string; options: Record<string, string>; paths: readonly string[] } } }
  | { project: { input: Relation; expressions: { expressionString: { expression: string } }[] } };

type Command =
  | { createDataframeView: { input: Relation; name: string } }
  | { checkpoint: { relation: Relation; local: boolean; eager: boolean; storageLevel: object } };

export type Plan = { root: Relation } | { command: Command };

interface KeyValue {
  key: string;
  value?: string;
}

export interface ExecuteResponse {
  responseId?: string;
  checkpoint?: { relation: { relationId: string } };
  arrowBatch?: { data: Uint8Array };
  resultComplete?: object;
}

/** Each method's own fields, and its response. */
export interface Methods {
  ExecutePlan: [
    { plan: Plan; operationId: string; requestOptions: { reattachOptions: { reattachable: boolean } }[] },
    ExecuteResponse,
  ];
  ReattachExecute: [{ operationId: string; lastResponseId?: string }, ExecuteResponse];
  ReleaseExecute: [{ operationId: string; releaseAll: object }, object];
  AnalyzePlan: [
    { schema: { plan: Plan } } | { sparkVersion: object },
    { serverSideSessionId?: string; sparkVersion?: { version: string } },
  ];
  Config: [
    { operation: { set: { pairs: KeyValue[] } } | { getOption: { keys: string[] } } | { unset: { keys: string[] } } },
    { pairs: KeyValue[] },
  ];
  Interrupt: [{ interruptType: "ALL" }, object];
  ReleaseSession: [object, object];
  FetchErrorDetails: [{ errorId: string }, { errors: { errorTypeHierarchy: string[]; message?: string }[] }];
}

/** The message that answers each method. */
export const RESPONSES: Readonly<Record<keyof Methods, string>> = {
  ExecutePlan: "ExecutePlanResponse",
  ReattachExecute: "ExecutePlanResponse",
  ReleaseExecute: "Empty",
  AnalyzePlan: "AnalyzePlanResponse",
  Config: "ConfigResponse",
  Interrupt: "Empty",
  ReleaseSession: "Empty",
  FetchErrorDetails: "FetchErrorDetailsResponse",
};

const { root } = protobuf.parse(SCHEMA);

export function encode(message: string, value: object): Buffer {
  const type = root.lookupType(message);
  return Buffer.from(type.encode(type.fromObject(value)).finish());
}

export function decode<T>(message: string, bytes: Uint8Array): T {
  const type = root.lookupType(message);
  return type.toObject(type.decode(bytes), { arrays: true, enums: String }) as T;
}

/** Arrow's own decoder drops a leading U+FEFF. */
const exactText = new TextDecoder("utf-8", { ignoreBOM: true });

/** The rows of one of Spark's batches, with the values that the embedded engine would give. */
export function rowsOf(bytes: Uint8Array): Row[] {
  return tableFromIPC(bytes).batches.flatMap((batch) => valuesOf(batch.data) as Row[]);
}

function valuesOf(data: Data): unknown[] {
  const valueAt = readerOf(data);
  return Array.from({ length: data.length }, (_, index) => (data.getValid(index) ? valueAt(index) : null));
}

function readerOf(data: Data): (index: number) => unknown {
  const { type, valueOffsets: offsets } = data;
  const span = (index: number): [number, number] => [Number(offsets[index]), Number(offsets[index + 1])];
  if (DataType.isStruct(type)) {
    const columns = data.children.map(valuesOf);
    return (index) => Object.fromEntries(type.children.map(({ name }: Field, at) => [name, columns[at]?.[index]]));
  }
  if (DataType.isList(type) || DataType.isMap(type)) {
    const items = valuesOf(required(data.children[0], "a list's items"));
    return (index) => items.slice(...span(index));
  }
  if (DataType.isUtf8(type) || DataType.isLargeUtf8(type)) {
    return (index) => exactText.decode(data.values.subarray(...span(index)));
  }
  if (DataType.isNull(type)) return () => null;
  const vector = new Vector([data]);
  if (DataType.isDecimal(type)) return (index) => Number(`${util.bigNumToBigInt(vector.get(index))}e${-type.scale}`);
  if (DataType.isDate(type) || DataType.isTimestamp(type)) return (index) => new Date(vector.get(index));
  return (index) => vector.get(index);
}
