import { defaultProvider } from "@aws-sdk/credential-provider-node";
import { Sha256 } from "@smithy/core/checksum";
import { SignatureV4 } from "@smithy/signature-v4";
import { Scd2Error } from "../../errors.ts";
import type { Request } from "./http.ts";

/** Signs with the keys of the AWS SDK's usual chain, which renews temporary ones. */
export function signerFor(
  { service, region }: { readonly service: string; readonly region: string },
  onSecret: (secret: string) => void,
): (request: Request) => Promise<Request> {
  const chain = defaultProvider({ clientConfig: { region } });
  async function credentials(): ReturnType<typeof chain> {
    const keys = await chain().catch((cause: unknown) => {
      const remedy = "Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE.";
      throw new Scd2Error("usage", `No AWS credentials were found for signing_name in [catalog]. ${remedy}`, { cause });
    });
    onSecret(keys.secretAccessKey);
    if (keys.sessionToken) onSecret(keys.sessionToken);
    return keys;
  }
  const signer = new SignatureV4({ service, region, credentials, sha256: Sha256 });

  return async (request) => {
    const { method, url, body } = request;
    const { headers } = await signer.sign({
      method,
      protocol: url.protocol,
      hostname: url.hostname,
      path: url.pathname,
      query: Object.fromEntries(url.searchParams),
      headers: { ...request.headers, host: url.host },
      body,
    });
    return { ...request, headers };
  };
}
