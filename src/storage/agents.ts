// The connections to S3 and to a REST catalog: straight or through a proxy, and whose certificates they trust.
import { X509Certificate } from "node:crypto";
import { readFile } from "node:fs/promises";
import { Agent as HttpAgent } from "node:http";
import { Agent as HttpsAgent } from "node:https";
import { checkServerIdentity, createSecureContext, rootCertificates, type SecureContext } from "node:tls";
import { Scd2Error } from "../errors.ts";
import { fileError } from "../file-error.ts";
import type { S3Settings } from "../s3-settings.ts";

export interface Agents {
  readonly httpAgent: HttpAgent;
  readonly httpsAgent: HttpAgent;
}

export async function openAgents(
  { proxy, caFile }: Pick<S3Settings, "proxy" | "caFile">,
  section: string,
): Promise<Agents> {
  const trust = caFile === undefined ? {} : { secureContext: await trusting(caFile, section) };
  const options = { keepAlive: true, ...trust };
  if (!proxy) return { httpAgent: new HttpAgent({ keepAlive: true }), httpsAgent: new HttpsAgent(options) };

  const { HttpProxyAgent } = await import("http-proxy-agent");
  const { HttpsProxyAgent } = await import("https-proxy-agent");
  const httpsAgent = new HttpsProxyAgent(proxy, options);
  const tunnel = httpsAgent.connect.bind(httpsAgent);
  // The constructor's options serve only the connection to the proxy. Inside the tunnel, the agent would hold the
  // certificate of an IP address against "localhost".
  httpsAgent.connect = (request, target) => {
    const identify: typeof checkServerIdentity = (name, cert) => checkServerIdentity(target.host ?? name, cert);
    return tunnel(request, Object.assign({ ...target, ...trust }, { checkServerIdentity: identify }));
  };
  return { httpAgent: new HttpProxyAgent(proxy, options), httpsAgent };
}

/** Adds to the usual authorities, which other buckets and AWS's own sign-in may still need. */
async function trusting(caFile: string, section: string): Promise<SecureContext> {
  const own = await readFile(caFile, "utf8").catch((error: unknown) => {
    throw fileError(error, `read the ca_file of ${section},`, caFile);
  });
  try {
    // Node skips what is no certificate without a word.
    new X509Certificate(own);
  } catch {
    throw new Scd2Error("usage", `The ca_file of ${section}, ${caFile}, holds no certificate. Give one in PEM form.`);
  }
  const extra = await readFile(process.env.NODE_EXTRA_CA_CERTS ?? "", "utf8").catch(() => "");
  return createSecureContext({ ca: [...rootCertificates, extra, own] });
}
