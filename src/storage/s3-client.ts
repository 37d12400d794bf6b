import { createRequire } from "node:module";
import type * as S3 from "@aws-sdk/client-s3";
import type { S3Settings } from "../config/config.ts";

export const sdk: typeof S3 = createRequire(import.meta.url)("@aws-sdk/client-s3");

const DEFAULT_REGION = "us-east-1";
const CONNECT_TIMEOUT_MS = 3000;
const NODE_WARNING_OFF = "AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED";

export async function createClient(settings: S3Settings): Promise<S3.S3Client> {
  const { env } = process;
  const region = settings.region ?? (settings.endpoint ? env.AWS_REGION || DEFAULT_REGION : undefined);
  const client = construct(settings, region);
  try {
    await client.config.region();
    return client;
  } catch {
    return construct(settings, DEFAULT_REGION);
  }
}

function construct({ endpoint, pathStyle, accessKey, secretKey }: S3Settings, region?: string): S3.S3Client {
  const ignore = (): void => {};
  // The SDK warns about Node 20 from its first constructor. Our users can do nothing about its release plans.
  const wasSet = NODE_WARNING_OFF in process.env;
  if (!wasSet) process.env[NODE_WARNING_OFF] = "true";
  try {
    return new sdk.S3Client({
      endpoint,
      region,
      forcePathStyle: pathStyle ?? endpoint !== undefined,
      credentials: accessKey && secretKey ? { accessKeyId: accessKey, secretAccessKey: secretKey } : undefined,
      // Otherwise bodies go out chunked with a trailing checksum, to which Ceph answers 411.
      requestChecksumCalculation: "WHEN_REQUIRED",
      responseChecksumValidation: "WHEN_REQUIRED",
      // The SDK's retries cover neither streamed bodies nor stalls; see s3-retry.ts.
      maxAttempts: 1,
      logger: { debug: ignore, info: ignore, warn: ignore, error: ignore },
      // The handler's own agents keep connections alive. With ours it would not await `100 Continue`,
      // and the refusal of a large upload would look like a broken connection.
      requestHandler: { connectionTimeout: CONNECT_TIMEOUT_MS },
    });
  } finally {
    if (!wasSet) delete process.env[NODE_WARNING_OFF];
  }
}
