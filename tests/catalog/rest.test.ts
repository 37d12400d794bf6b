// The REST catalog against a mock. tests/interop/rest.test.ts runs it against Iceberg's own server.
import { createHash, createHmac } from "node:crypto";
import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { newMetadata } from "../../src/iceberg/layout.ts";
import { maintain, sql, tables } from "../../src/index.ts";
import { loadConfig } from "../../src/options/load.ts";
import { newCertificate } from "../pull/certificate.ts";
import { failure, startFront } from "../support/front.ts";
import { newLake } from "../support/lake.ts";
import { tempDir } from "../support/temp-dir.ts";

const NAME = { namespace: "default", name: "t" };
const metadataAt = (location) =>
  newMetadata(location, {
    schema: { type: "struct", "schema-id": 0, fields: [{ id: 1, name: "id", type: "long", required: false }] },
    spec: { "spec-id": 0, fields: [] },
    sortOrder: { "order-id": 0, fields: [] },
    properties: {},
  });

/** `handle` may leave a request to the usual answers, those of an empty catalog. */
async function mocked(handle, ini = "", config = {}) {
  const server = await startFront(
    async (asked) =>
      (await handle(asked)) ??
      (asked.url.includes("/v1/config")
        ? { body: { defaults: {}, overrides: {}, ...config } }
        : { body: { namespaces: [] } }),
  );
  const lake = await newLake({ ini: `[catalog]\nuri = ${server.uri}\n${ini}` });
  return { ...lake, ...server, list: () => lake.run(({ catalog }) => catalog.list()) };
}

test("follows the server's prefix, separator, pages and endpoints", async () => {
  const root = "/v1/a%7Cb/namespaces";
  const pages = {
    [`${root}?pageToken=`]: { namespaces: [["sales"]], "next-page-token": "a&b" },
    [`${root}?pageToken=a%26b`]: { namespaces: [["closed"]], "next-page-token": null },
    [`${root}?parent=sales&pageToken=`]: { namespaces: [["sales", "é u"]] },
    [`${root}?parent=sales%7C%C3%A9%20u&pageToken=`]: { namespaces: [] },
    [`${root}/sales/tables?pageToken=`]: { identifiers: [{ name: "b" }], "next-page-token": "2" },
    [`${root}/sales/tables?pageToken=2`]: { identifiers: [{ name: "a" }] },
    [`${root}/sales%7C%C3%A9%20u/tables?pageToken=`]: { identifiers: [{ name: "c" }] },
  };
  const lake = await mocked(
    ({ url }) => (pages[url] ? { body: pages[url] } : url.includes("closed") ? failure(403) : undefined),
    "warehouse = 123:main/x",
    {
      defaults: { prefix: "other", "namespace-separator": "%7C" },
      overrides: { prefix: "a%7Cb", uri: "http://127.0.0.1:1" },
      endpoints: ["GET /v1/{prefix}/namespaces", "GET /v1/{prefix}/namespaces/{namespace}/tables"],
    },
  );
  const names = (await lake.list()).map(({ namespace, name }) => `${namespace}/${name}`);
  expect(names).toEqual(["sales/a", "sales/b", "sales.é u/c"]);
  expect(lake.requests[0].url).toBe("/v1/config?warehouse=123%3Amain%2Fx");
  await expect(lake.run(({ catalog }) => catalog.drop(NAME))).rejects.toThrow(/does not offer DELETE/);
});

test("settings: a relative folder is no warehouse of the server's, and logins do not mix", async () => {
  const config = join(await tempDir(), "config.ini");
  const read = async (ini, uri = "https://host/api/v1/") => {
    await writeFile(config, `[catalog]\nuri = ${uri}\n${ini}`);
    return (await loadConfig({ config }, {})).catalog.address;
  };
  for (const folder of ["data/warehouse", "./lake", "~/lake"])
    expect(await read(`warehouse = ${folder}`)).toMatchObject({ uri: "https://host/api", warehouse: undefined });
  expect(await read("warehouse = abfss://c@a/x")).toMatchObject({ warehouse: "abfss://c@a/x" });
  await expect(read("token = a\ncredential = b:c")).rejects.toThrow(/more than one of/);
  await expect(read("signing_name = glue")).rejects.toThrow(/only one of/);
  await expect(read("", "https://me:hunter2@host")).rejects.toThrow(/^(?!.*hunter2).*no login/);
});

test("an absolute folder is offered as the warehouse, and left out if the server does not know it", async () => {
  const lake = await mocked(({ url }) => (url.includes("warehouse") ? failure(404) : undefined), "warehouse = /lake");
  expect(await lake.list()).toEqual([]);
  expect(lake.requests.slice(0, 2).map(({ url }) => url)).toEqual(["/v1/config?warehouse=%2Flake", "/v1/config"]);
});

test.each([
  failure(403),
  failure(400, "IllegalArgumentException", "Credential vending was requested, but no credentials are available"),
])("a table whose keys are withheld with $status is loaded without them", async (withheld) => {
  const lake = await mocked(({ url, headers }) => {
    if (headers["x-iceberg-access-delegation"]) return withheld;
    if (url.includes("/tables/t")) return { body: { metadata: metadataAt("s3://lake/t") } };
  });
  expect((await lake.run(({ catalog }) => catalog.load(NAME))).metadata.location).toBe("s3://lake/t");
});

test("a login that may not list tables can query one, and is told of one that is missing", async () => {
  const lake = await mocked(({ url }) => {
    if (url.includes("/tables/t?")) return { body: { metadata: metadataAt("s3://lake/t") } };
    if (url.includes("/namespaces")) return failure(url.includes("/tables/") ? 404 : 403);
  });
  const pieces = [];
  const ask = (query) => sql({ config: lake.config, query, format: "jsonl", write: (text) => void pieces.push(text) });
  await ask("SELECT count(*) AS n FROM t");
  expect(JSON.parse(pieces.join(""))).toEqual({ n: 0 });
  await expect(ask("FROM other")).rejects.toThrow(/There is no table default.other/);
});

test("tokens are renewed when they expire or are refused, and none is printed", async () => {
  let [issued, oldest, lifetime] = [0, 1, 3600];
  const lake = await mocked(({ url, headers, body }) => {
    if (url === "/v1/oauth/tokens") {
      const form = "grant_type=client_credentials&client_id=me&client_secret=hunter%3A2&scope=all";
      if (body !== form) return { status: 401, body: { error: "invalid_client", error_description: body } };
      return { body: { access_token: `issued-token-${++issued}`, expires_in: lifetime } };
    }
    if (Number(headers.authorization.split("-").at(-1)) < oldest) return failure(419, "Old", headers.authorization);
  }, "credential = me:hunter:2\noauth2_scope = all");

  await lake.run(async ({ catalog }) => {
    await catalog.list();
    expect(issued).toBe(1);
    [oldest, lifetime] = [2, 1e-6];
    await Promise.all([catalog.list(), catalog.list()]);
    const before = lake.requests.length;
    await new Promise((resolve) => setTimeout(resolve, 2));
    await catalog.list();
    expect(lake.requests.slice(before).map(({ url }) => url)).toEqual([
      "/v1/oauth/tokens",
      "/v1/namespaces?pageToken=",
    ]);
  });
  oldest = 100;
  await expect(lake.list()).rejects.toThrow(/HTTP 419 Old: Bearer \*\*\*\)\. It does not take a new token/);
  onTestFinished(() => vi.unstubAllEnvs());
  vi.stubEnv("SCD2_CATALOG_OAUTH2_SCOPE", "other");
  await expect(lake.list()).rejects.toThrow(/gave no token .*client_secret=\*\*\*&scope=other/);
  expect((await lake.logs()).join()).not.toMatch(/issued-token|hunter/);
});

test("a login follows a redirect on its own host, and to no other", async () => {
  const other = await startFront(() => ({ body: {} }));
  const redirect = (location) => ({ status: 307, headers: { location } });
  const near = await mocked(
    ({ url }) => (url === "/v1/config" ? redirect("/new/v1/config") : undefined),
    "token = abc",
  );
  await near.list();
  expect(near.requests[1]).toMatchObject({ url: "/new/v1/config", headers: { authorization: "Bearer abc" } });
  for (const login of ["token = abc", "credential = me:abc"]) {
    const far = await mocked(() => redirect(`${other.uri}/v1/config`), login);
    await expect(far.list()).rejects.toThrow(`redirects to ${other.uri}, and no login follows`);
  }
  expect(other.requests).toEqual([]);
});

test("a busy server is asked again, and a 404 from anything else is not a missing table", async () => {
  const faults = [{ ...failure(429), headers: { "retry-after": "0" } }, failure(503)];
  const lake = await mocked(({ url }) => faults.shift() ?? (url.includes("tables/t") ? { status: 404 } : undefined));
  expect(await tables({ config: lake.config })).toMatchObject({ tables: [] });
  await expect(lake.run(({ catalog }) => catalog.load(NAME))).rejects.toThrow(/refuses to load default.t \(HTTP 404\)/);
});

test("requests go through the proxy of [catalog]", async () => {
  const proxy = await startFront(() => ({ body: { defaults: {}, namespaces: [] } }));
  const lake = await mocked(() => failure(400), `proxy = ${proxy.uri.replace("//", "//me:pass@")}`);
  expect([await lake.list(), lake.requests]).toEqual([[], []]);
  expect(proxy.requests[0]).toMatchObject({
    url: `${lake.uri}/v1/config`,
    headers: { "proxy-authorization": `Basic ${btoa("me:pass")}` },
  });
});

test("a private authority is trusted through ca_file", async () => {
  const tls = newCertificate();
  const { uri } = await startFront(() => ({ body: { defaults: {}, namespaces: [] } }), tls);
  const caFile = join(await tempDir(), "ca.pem");
  await writeFile(caFile, tls.cert);
  const list = async (ini) =>
    (await newLake({ ini: `[catalog]\nuri = ${uri}\n${ini}` })).run(({ catalog }) => catalog.list());
  await expect(list("")).rejects.toThrow(/is not trusted.*set ca_file/);
  expect(await list(`ca_file = ${caFile}`)).toEqual([]);
});

test("a table's own token is used for it, as at the route that renews its keys", async () => {
  const keys = (id) => [
    { prefix: "s3://lake/t", config: { "s3.access-key-id": id, "s3.secret-access-key": "secret" } },
  ];
  const s3 = await startFront(({ headers }) => (headers.authorization.includes("=new/") ? {} : { status: 403 }));
  const table = "GET /v1/{prefix}/namespaces/{namespace}/tables/{table}";
  const lake = await mocked(
    ({ url, headers }) => {
      if (url.endsWith("/credentials"))
        return headers.authorization === "Bearer its-own"
          ? { body: { "storage-credentials": keys("new") } }
          : failure(401);
      if (!url.includes("/tables/t")) return undefined;
      const config = { token: "its-own", "s3.endpoint": s3.uri };
      return { body: { metadata: metadataAt("s3://lake/t"), config, "storage-credentials": keys("old") } };
    },
    `token = mine\n[s3]\nendpoint = ${(await startFront(() => ({ status: 400 }))).uri}`,
    { endpoints: [table, `${table}/credentials`] },
  );
  await lake.run(async ({ catalog, storage }) => {
    await catalog.load(NAME);
    await storage.write("s3://lake/t/data/a", Buffer.from("x"));
  });
  expect(s3.requests).toHaveLength(2);
  expect(lake.requests[1].headers["x-iceberg-access-delegation"]).toBe("vended-credentials");
});

test("SigV4 signs the path, the query and the body", async () => {
  onTestFinished(() => vi.unstubAllEnvs());
  const env = {
    AWS_PROFILE: undefined,
    AWS_ACCESS_KEY_ID: "id",
    AWS_SECRET_ACCESS_KEY: "key",
    AWS_SESSION_TOKEN: "session",
  };
  for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value);
  const ini = "signing_name = s3tables\nsigning_region = eu-west-1\nwarehouse = arn:aws/x";
  const lake = await mocked(() => undefined, ini, { overrides: { prefix: "arn%3Aaws%2Fx" } });
  await lake.run(({ catalog }) => catalog.withNamespace("mark", async () => {}));

  expect(lake.requests.map(({ method }) => method)).toEqual(["GET", "POST", "DELETE"]);
  const sha = (text) => createHash("sha256").update(text).digest("hex");
  for (const { method, url, headers, body } of lake.requests) {
    const [, scope, signed, signature] = /=id\/(.*), SignedHeaders=(.*), Signature=(.*)/.exec(headers.authorization);
    const [path, query = ""] = url.split("?");
    const lines = signed.split(";").map((name) => `${name}:${headers[name]}\n`);
    const canonical = [method, path.replaceAll("%", "%25"), query, lines.join(""), signed, sha(body)].join("\n");
    const steps = [...scope.split("/"), ["AWS4-HMAC-SHA256", headers["x-amz-date"], scope, sha(canonical)].join("\n")];
    const expected = steps.reduce((key, text) => createHmac("sha256", key).update(text).digest(), "AWS4key");
    expect([scope.slice(9), signature, headers["x-amz-security-token"]]).toEqual([
      "eu-west-1/s3tables/aws4_request",
      expected.toString("hex"),
      "session",
    ]);
  }
});

test("vended keys open their table's folder alone, and are renewed before and after they expire", async () => {
  let [vended, oldest, lifetimeMs] = [0, 1, 3_600_000];
  const keyOf = ({ headers }) => /Credential=([^/]+)/.exec(headers.authorization)[1];
  const s3 = await startFront((asked) =>
    Number(keyOf(asked).split("-")[1]) < oldest
      ? {
          status: 400,
          body: `<Error><Code>ExpiredToken</Code><Message>${asked.headers["x-amz-security-token"]}</Message></Error>`,
        }
      : {},
  );
  const credentials = () => [
    { prefix: "s3://lake/other", config: { "s3.access-key-id": "other", "s3.secret-access-key": "vended-secret" } },
    {
      prefix: "s3",
      config: {
        "s3.access-key-id": `key-${++vended}`,
        "s3.secret-access-key": "vended-secret",
        "s3.session-token": `vended-session-${vended}`,
        "s3.session-token-expires-at-ms": String(Date.now() + lifetimeMs),
      },
    },
  ];
  const lake = await mocked(({ url }) => {
    if (url.includes("/tables/signed"))
      return { body: { metadata: metadataAt("s3://far/signed"), config: { "s3.remote-signing-enabled": "true" } } };
    if (url.includes("/tables/t"))
      return { body: { metadata: metadataAt("s3://lake/t"), "storage-credentials": credentials() } };
  }, `[s3]\nendpoint = ${s3.uri}\n[s3.mine]\naccess_key = mine\nsecret_key = mine`);
  onTestFinished(() => vi.unstubAllEnvs());
  const env = { AWS_PROFILE: undefined, AWS_ACCESS_KEY_ID: "usual", AWS_SECRET_ACCESS_KEY: "usual-secret" };
  for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value);

  const run = lake.run(async ({ catalog, storage }) => {
    const keysFor = async (location) => {
      await storage.write(location, Buffer.from("x"));
      return s3.requests.splice(0).map(keyOf);
    };
    expect((await catalog.load(NAME)).metadataLocation).toMatch(/^version:/);
    expect(await keysFor("s3a://lake/t/data/a")).toEqual(["key-1"]);
    expect(await keysFor("s3://lake/t_source/a")).toEqual(["usual"]);
    expect(await keysFor("s3://lake/other/a")).toEqual(["other"]);
    oldest = 2;
    expect(await keysFor("s3://lake/t/data/b")).toEqual(["key-1", "key-2"]);
    lifetimeMs = 60_000;
    await catalog.load(NAME);
    const now = Date.now;
    const clock = vi.spyOn(Date, "now").mockImplementation(() => now() + 55_000);
    expect(await keysFor("s3://lake/t/data/c").finally(() => clock.mockRestore())).toEqual(["key-4"]);

    await catalog.load({ ...NAME, name: "signed" });
    await expect(keysFor("s3://far/signed/a")).rejects.toThrow(/only remote signing.*\[s3.far\]/);
    oldest = 100;
    await keysFor("s3://lake/t/data/d");
  });
  await expect(run).rejects.toThrow(/keys that the catalog vends are refused \(HTTP 400 ExpiredToken: \*\*\*\)/);
  expect((await lake.logs()).join()).not.toMatch(/vended-se/);
});

test("maintain neither lists nor deletes in a bucket of S3 Tables", async () => {
  const body = { metadata: metadataAt("s3://a--table-s3") };
  const s3 = await startFront(() => ({ status: 403 }));
  const lake = await mocked(
    ({ url }) => (url.includes("/tables/t?") ? { body } : url.includes("/tables/") ? failure(404) : undefined),
    `[s3]\nendpoint = ${s3.uri}\naccess_key = a\nsecret_key = b`,
  );
  const notices = [];
  await maintain({ config: lake.config, table: "t", onProgress: (event) => notices.push(event.message) });
  expect(notices.join()).toMatch(/in the care of its catalog's server, so no snapshot is expired/);
  expect(s3.requests).toEqual([]);
});
