// What the server says of a table's storage: where it is, and the keys that it vends for it.
import { Scd2Error } from "../../errors.ts";
import type { TableMetadata } from "../../iceberg/types.ts";
import { canonical, s3AddressOf } from "../../location.ts";
import { ENCRYPTIONS } from "../../options/s3.ts";
import type { S3Grant, S3Keys } from "../../s3-settings.ts";
import type { Storage } from "../../storage/storage.ts";
import { placesIn } from "../places.ts";
import type { Properties } from "./client.ts";
import { type OnSecret, RENEWED_AFTER } from "./login.ts";

/** The parts of an answer that bear on storage. */
export interface Vended {
  readonly config?: Properties;
  readonly "remote-signing-config"?: object | null;
  readonly "storage-credentials"?: readonly { readonly prefix: string; readonly config: Properties }[];
}

const SECRET_KEY = /(secret-access-key|secret|token|password|credential)$/i;

/**
 * Returns a function that hands a table's settings and keys to `storage`. They hold for the table's own folders alone:
 * a prefix may be as wide as `s3`, while its keys open one table. `renew` asks the server for them again.
 */
export function grantsTo(
  storage: Storage,
  onSecret: OnSecret,
): (metadata: TableMetadata, vended: Vended, renew: () => Promise<Vended>) => void {
  function noted(vended: Vended): Vended {
    for (const config of [vended.config, ...(vended["storage-credentials"] ?? []).map((each) => each.config)]) {
      for (const [key, value] of Object.entries(config ?? {})) if (value && SECRET_KEY.test(key)) onSecret(`${value}`);
    }
    return vended;
  }

  return (metadata, vended, renew) => {
    const own = placesIn(metadata);
    const others = (noted(vended)["storage-credentials"] ?? [])
      .filter(({ prefix }) => /^s3[an]?:\/\/[\w.-]+(\/|$)/.test(prefix))
      .map(({ prefix }) => canonical(prefix))
      .filter((prefix) => !own.some((place) => place.startsWith(prefix)));
    for (const place of new Set([...own, ...others].filter((each) => s3AddressOf(each)))) {
      const config = configAt(place, vended);
      storage.grant(place, {
        settings: settingsIn(config),
        keys: renewing(place, config, async () => configAt(place, noted(await renew()))),
        remoteSigning: config["s3.remote-signing-enabled"] === "true" || !!vended["remote-signing-config"],
      });
    }
  };
}

/** The keys of the longest prefix come before those of `config`, and never mix with them. */
function configAt(place: string, { config = {}, "storage-credentials": credentials }: Vended): Properties {
  const spelt = (prefix: string): string => prefix.replace(/^s3[an]:/, "s3:");
  const [best] = (credentials ?? [])
    .filter(({ prefix }) => `${place}/`.startsWith(spelt(prefix)))
    .sort((a, b) => b.prefix.length - a.prefix.length);
  if (!best) return config;
  const { "s3.session-token": _token, "s3.session-token-expires-at-ms": _expiry, ...rest } = config;
  return { ...(best.config["s3.access-key-id"] ? rest : config), ...best.config };
}

function settingsIn(config: Properties): S3Grant["settings"] {
  const pathStyle = config["s3.path-style-access"];
  const kind = config["s3.sse.type"]?.toLowerCase();
  const encryption = kind ? (ENCRYPTIONS.get(kind) ?? ENCRYPTIONS.get(`sse-${kind}`)) : undefined;
  const settings = {
    endpoint: config["s3.endpoint"]?.replace(/\/+$/, ""),
    region: config["client.region"] ?? config["s3.region"],
    pathStyle: pathStyle === undefined ? undefined : pathStyle === "true",
    serverSideEncryption: encryption,
    sseKmsKeyId: encryption?.startsWith("aws:kms") ? config["s3.sse.key"] : undefined,
  };
  return Object.fromEntries(Object.entries(settings).filter(([, value]) => value !== undefined));
}

function keysIn(config: Properties): { keys: S3Keys; renewAtMs: number } | undefined {
  const { "s3.access-key-id": accessKeyId, "s3.secret-access-key": secretAccessKey } = config;
  if (!accessKeyId || !secretAccessKey) return undefined;
  const leftMs = Number(config["s3.session-token-expires-at-ms"]) - Date.now();
  // Keys that seem to have expired on arrival show a wrong clock. S3 itself then says when they do.
  const renewAtMs = leftMs > 0 ? Date.now() + leftMs * RENEWED_AFTER : Number.POSITIVE_INFINITY;
  return { keys: { accessKeyId, secretAccessKey, sessionToken: config["s3.session-token"] }, renewAtMs };
}

function renewing(place: string, first: Properties, renew: () => Promise<Properties>): S3Grant["keys"] {
  const initial = keysIn(first);
  if (!initial) return undefined;
  let held = initial;
  let pending: Promise<S3Keys> | undefined;

  async function renewed(): Promise<S3Keys> {
    const next = keysIn(await renew());
    if (!next) throw new Scd2Error("service", `The catalog gave no new keys for ${place}. Run the command again.`);
    held = next;
    return held.keys;
  }

  return async (refused) => {
    if (refused !== held.keys && Date.now() < held.renewAtMs) return held.keys;
    pending ??= renewed().finally(() => {
      pending = undefined;
    });
    return pending;
  };
}
