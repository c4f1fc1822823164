import { copyRequest } from "../../messages/copy.ts";
import { httpUrl, requestTarget } from "../../messages/url.ts";
import type { Layer } from "../../types.ts";
import { parseIp, parseRange } from "../../util/ip.ts";
import { badOption, checkChoice, checkKeys } from "../../util/options.ts";

/** Options for {@linkcode trustProxies}. */
export interface TrustProxiesOptions {
  /**
   * The field that your proxies write. The other is never read: they pass it on as it was sent.
   * @default {"x-forwarded-for"}
   */
  header?: "x-forwarded-for" | "forwarded";
  /**
   * Whether `request.url` below takes the scheme and host that the proxies report, in
   * X-Forwarded-Proto and -Host or in Forwarded. `"scheme"` is for proxies that write no host, and
   * so pass on the one that a client has made up.
   * @default {false}
   */
  publicUrl?: boolean | "scheme";
}

// More than any real chain, and it bounds the work for a made-up one.
const MAX_HOPS = 32;
// RFC 7239 §4. No quoted value of use holds a comma, a quote or a backslash.
const PAIR = /^([\w-]+)=(?:([\w.:[\]-]+)|"([^"\\]*)")$/;
const NODE = /^(?:\[(.+)\]|([\d.]+))(?::(?:(\d{1,5})|_[\w.-]+))?$/;
// RFC 3986 §3.2.2. With anything more, part of the host would pass for the path or a user.
const HOST = /^(?:\[[\da-f:.]+\]|[\w.~-]+)(?::\d{1,5})?$/i;

/** What one proxy says of the request that it received. */
type Report = Partial<Record<"for" | "proto" | "host", string>>;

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
  checkKeys("trustProxies", options, ["header", "publicUrl"]);
  const { header = "x-forwarded-for", publicUrl = false } = options;
  checkChoice("publicUrl", publicUrl, [true, false, "scheme"]);
  checkChoice("header", header, ["x-forwarded-for", "forwarded"]);
  if (!Array.isArray(proxies)) throw badOption("proxies", proxies, "an array of addresses");
  const ranges = proxies.filter((proxy) => proxy !== "unix").map(checkRange);

  function trusted(address: Deno.Addr): boolean {
    if (!("hostname" in address)) return address.transport === "unix" && proxies.includes("unix");
    const ip = parseIp(address.hostname);
    return ip !== undefined && ranges.some((contains) => contains(ip));
  }

  return function trustProxies(request, next, context) {
    let remoteAddr = context.remoteAddr;
    if (!trusted(remoteAddr)) return next();
    const { headers } = request;
    let outermost: Report = {};
    // From the right: each proxy vouches only for the entry that it added.
    for (const entry of (headers.get(header) ?? "").split(",").slice(-MAX_HOPS).reverse()) {
      const report = header === "forwarded" ? parseElement(entry) : { for: entry.trim() };
      outermost = { ...outermost, ...report };
      const reported = parseNode(report.for ?? "");
      if (!reported || !trusted(remoteAddr = reported)) break;
    }
    const below = context.with({ remoteAddr });
    if (!publicUrl) return next(request, below);
    const { proto, host } = header === "forwarded" ? outermost : lastReport(headers);
    return next(withOrigin(request, proto, publicUrl === true ? host : undefined), below);
  };
}

/** Nothing ties these values to hops, and any but the last may be a client's. */
function lastReport(headers: Headers): Report {
  const last = (name: string) => headers.get(name)?.split(",").at(-1)?.trim();
  return { proto: last("x-forwarded-proto"), host: last("x-forwarded-host") };
}

/** A part that is missing or malformed stays as it was. */
function withOrigin(request: Request, proto = "", host = ""): Request {
  // A copy cannot have these methods.
  if (/^(TRACE|TRACK|CONNECT)$/i.test(request.method)) return request;
  const own = httpUrl(request.url);
  // Some proxies report a WebSocket's scheme.
  const scheme = /^(http|ws)s?$/i.test(proto) ? `${proto.replace(/^ws/i, "http")}:` : own.protocol;
  const isHost = HOST.test(host) && URL.canParse(`http://${host}`);
  const url = new URL(`${scheme}//${isHost ? host : own.host}`).origin + requestTarget(request.url);
  return url === request.url ? request : copyRequest(request, { url });
}

function checkRange(text: string): (ip: bigint) => boolean {
  const contains = parseRange(text);
  if (contains) return contains;
  throw badOption("proxies", text, 'an IP address, a range such as 10.0.0.0/8, or "unix"');
}

/** An element of Forwarded. It is empty if any of it is malformed, as a piece of a quoted value is. */
function parseElement(element: string): Report {
  const report: Report = {};
  for (const pair of element.trim().split(";").filter(Boolean)) {
    const [, name, token, quoted] = PAIR.exec(pair.trim()) ?? [];
    const key = name?.toLowerCase();
    if (key === "for" || key === "proto" || key === "host") {
      if (key in report) return {};
      report[key] = token ?? quoted;
    } else if (!key) return {};
  }
  return report;
}

function parseNode(node: string): Deno.NetAddr | undefined {
  const [, v6, v4, port = 0] = NODE.exec(node) ?? [];
  const hostname = v6 ?? v4 ?? node;
  if (parseIp(hostname) === undefined) return undefined;
  return { transport: "tcp", hostname, port: Number(port) };
}
