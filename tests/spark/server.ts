// A small stand-in for a Spark Connect server. The interop tests hold the same client against a real one.
import { promisify } from "node:util";
import { type Metadata, Server, ServerCredentials, type ServerWritableStream, type status } from "@grpc/grpc-js";
import { onTestFinished } from "vitest";
import { decode, encode, type Methods, RESPONSES } from "../../src/engine/spark/protocol.ts";

type Method = keyof Methods;
// biome-ignore lint/suspicious/noExplicitAny: requests are decoded messages of several types
type Request = Record<string, any>;
/** Returns the responses, or throws a `Refusal`. */
export type Handlers = Partial<Record<Method, (request: Request) => object[] | Promise<object[]>>>;

export interface Refusal {
  code: status;
  details: string;
  metadata?: Metadata;
}

export const COMPLETE = { resultComplete: {} };

export const never = () => new Promise<never>(() => {});

export const refusing = (refusal: Refusal) => () => Promise.reject(refusal);

const USUAL: Required<Handlers> = {
  AnalyzePlan: () => [{ serverSideSessionId: "first", sparkVersion: { version: "4.1.4" } }],
  Config: () => [{ pairs: [{ key: "spark.sql.catalog.default", value: "org.apache.iceberg.spark.SparkCatalog" }] }],
  ExecutePlan: () => [COMPLETE],
  ReattachExecute: () => [COMPLETE],
  ReleaseExecute: () => [{}],
  Interrupt: () => [{}],
  ReleaseSession: () => [{}],
  FetchErrorDetails: () => [{}],
};

export async function startServer(handlers: Handlers = {}, tls?: { cert: string; key: string }) {
  const server = new Server();
  const calls: { method: Method; request: Request; authorization?: string }[] = [];
  for (const method of Object.keys(USUAL) as Method[]) {
    async function serve(call: ServerWritableStream<Request, object>) {
      calls.push({ method, request: call.request, authorization: call.metadata.get("authorization")[0]?.toString() });
      try {
        for (const response of await (handlers[method] ?? USUAL[method])(call.request)) call.write(response);
        call.end();
      } catch (refusal) {
        call.emit("error", refusal);
      }
    }
    const write = (response: object) => encode(RESPONSES[method], response);
    const path = `/spark.connect.SparkConnectService/${method}`;
    server.register(path, serve, write, (bytes) => decode(`${method}Request`, bytes), "serverStream");
  }
  const credentials = tls
    ? ServerCredentials.createSsl(null, [{ cert_chain: Buffer.from(tls.cert), private_key: Buffer.from(tls.key) }])
    : ServerCredentials.createInsecure();
  const port = await promisify(server.bindAsync.bind(server))("127.0.0.1:0", credentials);
  const stop = () => server.forceShutdown();
  onTestFinished(stop);
  return { url: `sc://127.0.0.1:${port}`, calls, stop, methods: () => calls.map(({ method }) => method) };
}
