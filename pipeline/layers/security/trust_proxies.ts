import type { Layer } from "../../types.ts";
import { parseIp } from "../../util/ip.ts";
import { badOption, checkChoice, checkKeys } from "../../util/options.ts";

/** Options for {@linkcode trustProxies}. */
export interface TrustProxiesOptions {
  /**
   * The field that your proxies write. The other is never read: they pass it on as it was sent.
   * @default {"x-forwarded-for"}
   */
  header?: "x-forwarded-for" | "forwarded";
}

// More than any real chain, and it bounds the work for a made-up one.
const MAX_HOPS = 32;
// RFC 7239 §4. No quoted value of use holds a comma, a quote or a backslash.
const PAIR = /^([\w-]+)=(?:([\w.:[\]-]+)|"([^"\\]*)")$/;
const NODE = /^(?:\[(.+)\]|([\d.]+))(?::(?:(\d{1,5})|_[\w.-]+))?$/;

/**
 * Sets `context.remoteAddr` below to the client that trusted proxies report. `proxies` holds
 * addresses, CIDR ranges, and `"unix"` for peers on a unix socket.
 *
 * @example
 * ```ts
 * import { pipeline, rateLimit, trustProxies } from "@bulkhead/http";
 *
 * const edge = pipeline()
 *   .use(trustProxies(["10.0.0.0/8", "::1"]))
 *   .use(rateLimit({ limit: 100, window: 1000 }));
 * ```
 */
export function trustProxies(proxies: readonly string[], options: TrustProxiesOptions = {}): Layer {
  checkKeys("trustProxies", options, ["header"]);
  const { header = "x-forwarded-for" } = options;
  checkChoice("header", header, ["x-forwarded-for", "forwarded"]);
  if (!Array.isArray(proxies)) throw badOption("proxies", proxies, "an array of addresses");
  const ranges = proxies.filter((proxy) => proxy !== "unix").map(parseRange);

  function trusted(address: Deno.Addr): boolean {
    if (!("hostname" in address)) return address.transport === "unix" && proxies.includes("unix");
    const ip = parseIp(address.hostname);
    return ip !== undefined && ranges.some((contains) => contains(ip));
  }

  return function trustProxies(request, next, context) {
    let remoteAddr = context.remoteAddr;
    if (!trusted(remoteAddr)) return next();
    // From the right: each proxy vouches only for the entry that it added.
    for (const entry of (request.headers.get(header) ?? "").split(",").slice(-MAX_HOPS).reverse()) {
      const reported = parseNode(header === "forwarded" ? forOf(entry.trim()) : entry.trim());
      if (!reported) break;
      if (!trusted(remoteAddr = reported)) break;
    }
    return next(request, context.with({ remoteAddr }));
  };
}

function parseRange(text: string): (ip: bigint) => boolean {
  const [, address = "", bits] = /^([^/]+)(?:\/(\d{1,3}))?$/.exec(text) ?? [];
  const base = parseIp(address);
  const free = bits === undefined ? 0 : (address.includes(":") ? 128 : 32) - Number(bits);
  if (base === undefined || free < 0) {
    throw badOption("proxies", text, 'an IP address, a range such as 10.0.0.0/8, or "unix"');
  }
  return (ip) => (ip ^ base) >> BigInt(free) === 0n;
}

/** The `for` of an element, or "" if any of it is malformed, as a piece of a quoted value is. */
function forOf(element: string): string {
  const pairs = element.split(";").filter(Boolean).map((pair) => PAIR.exec(pair.trim()));
  const found = pairs.filter((pair) => pair?.[1]?.toLowerCase() === "for");
  return pairs.includes(null) || found.length !== 1 ? "" : found[0]![2] ?? found[0]![3]!;
}

function parseNode(node: string): Deno.NetAddr | undefined {
  const [, v6, v4, port = 0] = NODE.exec(node) ?? [];
  const hostname = v6 ?? v4 ?? node;
  if (parseIp(hostname) === undefined) return undefined;
  return { transport: "tcp", hostname, port: Number(port) };
}
