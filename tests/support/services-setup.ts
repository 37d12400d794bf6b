import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { type Server, startPostgres } from "../../stand/postgres.ts";
import { type RestServer, startRestServer } from "../../stand/rest/server.ts";

async function startS3(): Promise<Server> {
  const { buildApp } = await import("fauxqs");
  const app = buildApp({ logger: false });
  return { url: await app.listen({ host: "127.0.0.1", port: 0 }), stop: () => app.close() };
}

/**
 * Vitest's global setup. Test processes ask a small loopback server for a service's address, and the first request
 * starts that service, so a run that needs none pays nothing. Returns the teardown.
 */
export default async function setup(): Promise<() => Promise<void>> {
  const started = new Map<string, Promise<Server>>();
  let rest: Promise<RestServer> | undefined;

  async function serve({ pathname: name, searchParams }: URL): Promise<{ url: string }> {
    if (name === "/rest") {
      rest ??= startRestServer();
      return { url: await (await rest).newCatalog(...JSON.parse(searchParams.get("arguments"))) };
    }
    const server = started.get(name) ?? (name === "/s3" ? startS3() : startPostgres());
    started.set(name, server);
    return server;
  }

  const broker = createServer((request, response) => {
    response.setHeader("connection", "close");
    serve(new URL(request.url ?? "", "http://127.0.0.1")).then(
      ({ url }) => response.end(url),
      (error) => response.writeHead(500).end(String(error)),
    );
  }).listen(0, "127.0.0.1");
  await once(broker, "listening");
  process.env.SCD2_TEST_BROKER = `http://127.0.0.1:${(broker.address() as AddressInfo).port}`;
  process.env.AWS_EC2_METADATA_DISABLED = "true";

  return async () => {
    broker.close();
    for (const result of await Promise.allSettled([...started.values(), rest])) {
      if (result.status === "fulfilled") await result.value?.stop();
    }
  };
}
