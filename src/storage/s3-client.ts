import { createRequire } from "node:module";
import type * as S3 from "@aws-sdk/client-s3";
import type { S3Settings } from "../s3-settings.ts";
import { type Agents, openAgents } from "./s3-agents.ts";

export const sdk: typeof S3 = createRequire(import.meta.url)("@aws-sdk/client-s3");

const DEFAULT_REGION = "us-east-1";
const CONNECT_TIMEOUT_MS = 3000;
const NODE_WARNING_OFF = "AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED";

export async function createClient(settings: S3Settings, section: string): Promise<S3.S3Client> {
  const { env } = process;
  const region = settings.region ?? (settings.endpoint ? env.AWS_REGION || DEFAULT_REGION : undefined);
  const agents = await openAgents(settings, section);
  const client = construct(settings, agents, region);
  try {
    await client.config.region();
    return client;
  } catch {
    return construct(settings, agents, DEFAULT_REGION);
  }
}

function construct(settings: S3Settings, agents: Agents, region?: string): S3.S3Client {
  const { endpoint, pathStyle, accessKey, secretKey, sessionToken } = settings;
  const ignore = (): void => {};
  // The SDK warns about Node 20 from its first constructor. Our users can do nothing about its release plans.
  const wasSet = NODE_WARNING_OFF in process.env;
  if (!wasSet) process.env[NODE_WARNING_OFF] = "true";
  try {
    return new sdk.S3Client({
      endpoint,
      region,
      forcePathStyle: pathStyle ?? endpoint !== undefined,
      credentials:
        accessKey && secretKey ? { accessKeyId: accessKey, secretAccessKey: secretKey, sessionToken } : undefined,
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
