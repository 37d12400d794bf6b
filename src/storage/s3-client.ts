import { createRequire } from "node:module";
import type * as S3 from "@aws-sdk/client-s3";
import type { S3Keys, S3Settings } from "../s3-settings.ts";
import { type Agents, openAgents } from "./agents.ts";

export const sdk: typeof S3 = createRequire(import.meta.url)("@aws-sdk/client-s3");

const DEFAULT_REGION = "us-east-1";
const CONNECT_TIMEOUT_MS = 3000;
const NODE_WARNING_OFF = "AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED";

/** `keys` is asked at each request, and takes the place of the settings' own. */
export async function createClient(settings: S3Settings, section: string, keys?: () => S3Keys): Promise<S3.S3Client> {
  const { env } = process;
  const region = settings.region ?? (settings.endpoint ? env.AWS_REGION || DEFAULT_REGION : undefined);
  const agents = await openAgents(settings, section);
  const client = construct(settings, agents, region, keys);
  try {
    await client.config.region();
    return client;
  } catch {
    return construct(settings, agents, DEFAULT_REGION, keys);
  }
}

function construct(settings: S3Settings, agents: Agents, region?: string, keys?: () => S3Keys): S3.S3Client {
  const { endpoint, pathStyle, accessKey, secretKey, sessionToken } = settings;
  const fixed =
    accessKey && secretKey ? { accessKeyId: accessKey, secretAccessKey: secretKey, sessionToken } : undefined;
  const ignore = (): void => {};
  // The SDK warns about Node 20 from its first constructor. Our users can do nothing about its release plans.
  const wasSet = NODE_WARNING_OFF in process.env;
  if (!wasSet) process.env[NODE_WARNING_OFF] = "true";
  try {
    return new sdk.S3Client({
      endpoint,
      region,
      forcePathStyle: pathStyle ?? endpoint !== undefined,
      // The SDK holds on to keys until they are about to expire.
      credentials: keys ? async () => ({ ...keys(), expiration: new Date() }) : fixed,
      // Otherwise bodies go out chunked with a trailing checksum, to which Ceph answers 411.
      requestChecksumCalculation: "WHEN_REQUIRED",
      responseChecksumValidation: "WHEN_REQUIRED",
      // The SDK's retries cover neither streamed bodies nor stalls; see s3-retry.ts.
      maxAttempts: 1,
      logger: { debug: ignore, info: ignore, warn: ignore, error: ignore },
      // With `Expect`, the agent for plain HTTP through a proxy sends its headers twice.
      ...(settings.proxy && /^http:/i.test(endpoint ?? "") && { expectContinueHeader: false }),
      requestHandler: { ...agents, connectionTimeout: CONNECT_TIMEOUT_MS },
    });
  } finally {
    if (!wasSet) delete process.env[NODE_WARNING_OFF];
  }
}
