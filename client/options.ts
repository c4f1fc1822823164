import type { HeaderList } from "../pipeline/deno/peek.ts";
import type { Timeouts } from "../pipeline/fetch.ts";
import type { FollowRedirectsOptions } from "../pipeline/layers/calling/follow_redirects.ts";
import type { DecompressOptions } from "../pipeline/layers/content/decompress.ts";
import { checkFunction, checkObject } from "../pipeline/util/checks.ts";
import {
  badOption,
  checkChoice,
  checkCount,
  checkKeys,
  checkTime,
} from "../pipeline/util/options.ts";
import { checkProxyHeaders, parseProxy, type Proxy } from "./net/proxy.ts";
import { type Lookup, Resolver } from "./net/resolver.ts";

/**
 * Opens the socket to a host, or to the proxy if there is one. For https, TLS is started over it,
 * unless it is a `Deno.TlsConn` to the host already.
 */
export type Connector = (
  target: { hostname: string; port: number; signal: AbortSignal },
) => Promise<Deno.Conn>;

/** Options for {@linkcode Client}, and for each connection of the other classes. */
export interface ClientOptions extends Timeouts, FollowRedirectsOptions, DecompressOptions {
  /**
   * How many HTTP/1.1 requests may be under way on one connection. Only idempotent requests whose
   * body can be sent again share one.
   *
   * @default {1}
   */
  pipelining?: number | undefined;
  /**
   * `"auto"` lets ALPN choose over TLS, and is HTTP/1.1 otherwise. `"h2"` without TLS is HTTP/2 by
   * prior knowledge.
   *
   * @default {"auto"}
   */
  protocol?: "auto" | "http/1.1" | "h2" | undefined;
  /**
   * How long an unused connection stays open. A server's Keep-Alive hint, less a second, shortens
   * it, and replaces the default, which is just under the five seconds that many servers allow.
   *
   * @default {4000}
   */
  keepAliveTimeout?: number | undefined;
  /**
   * The age at which a connection takes no more requests, so that a change in DNS is seen.
   *
   * @default {600000}
   */
  maxConnectionAge?: number | undefined;
  /**
   * How long a request may wait for connections that are all held by bodies that nobody reads.
   *
   * @default {10000}
   */
  starvationTimeout?: number | undefined;
  /**
   * How long a request with `Expect: 100-continue` waits before it sends its body unasked.
   *
   * @default {1000}
   */
  continueTimeout?: number | undefined;
  /**
   * How long an HTTP/2 connection may leave a PING unanswered before its requests are given up on.
   * It gets no new ones long before that.
   *
   * @default {20000}
   */
  pingTimeout?: number | undefined;
  /**
   * The most bytes in a response's head, and in its trailers.
   *
   * @default {65536}
   */
  maxHeaderSize?: number | undefined;
  /**
   * How many requests may wait for a connection to one origin. The default is past any sensible
   * `Promise.all`, and stops a dead origin from filling the heap.
   *
   * @default {100000}
   */
  maxQueue?: number | undefined;
  /** PEM certificates to trust as well as the default roots. */
  caCerts?: string[] | undefined;
  /** The client's certificate chain, as PEM. It needs `key`. */
  cert?: string | undefined;
  /** The private key of `cert`, as PEM. */
  key?: string | undefined;
  /** The name to ask for and verify in TLS, if not the origin's host. */
  serverName?: string | undefined;
  /** A unix socket to connect to in place of the origin's host and port. */
  socketPath?: string | undefined;
  /** Opens sockets in place of `Deno.connect`. */
  connector?: Connector | undefined;
  /** Finds a host's addresses in place of the system. All of them are tried. */
  lookup?: Lookup | undefined;
  /**
   * How long a host's addresses are remembered. With 0, each new connection looks them up.
   *
   * @default {0}
   */
  dnsTtl?: number | undefined;
  /**
   * The URL of a proxy, with any credentials in it, or false for none. Its scheme is http, https,
   * socks5 (names are looked up here) or socks5h (names are looked up by the proxy).
   *
   * @default {what HTTP_PROXY, HTTPS_PROXY, ALL_PROXY and NO_PROXY say, if the program may read them}
   */
  proxy?: string | URL | false | undefined;
  /**
   * Headers for each CONNECT to an HTTP proxy. Of these, a plain http request carries only
   * Proxy-Authorization, since the proxy would pass the others on to the origin.
   */
  proxyHeaders?: HeadersInit | undefined;
  /**
   * How `fetch` names and words a network error. `"detailed"` names it for its class, such as
   * `ConnectError`. `"standard"` names it `TypeError` and words it as Deno's `fetch` does, which is
   * what ky, p-retry and axios look for. The class, `code` and `sent` are the same either way.
   *
   * @default {"detailed"}
   */
  fetchErrors?: "detailed" | "standard" | undefined;
  /**
   * Whether `fetch` reads `file:` URLs, as the global one does. Leave it off if a URL can come from
   * a stranger.
   *
   * @default {false}
   */
  fileUrls?: boolean | undefined;
}

/** Options for {@linkcode Pool} and {@linkcode Agent}. */
export interface PoolOptions extends ClientOptions {
  /**
   * The most connections to one origin.
   *
   * @default {64}
   */
  connections?: number | undefined;
}

export type Limits = { readonly [Name in keyof Timeouts]-?: number };

/** Options that have been checked, with the defaults filled in. */
export interface ClientSettings {
  readonly limits: Limits;
  readonly fetchLimits: FollowRedirectsOptions & DecompressOptions;
  readonly fetchErrors: "detailed" | "standard";
  readonly fileUrls: boolean;
  readonly connections: number;
  readonly pipelining: number;
  readonly protocol: "auto" | "http/1.1" | "h2";
  readonly keepAliveTimeout: number;
  /** The most that a server's hint can ask for. */
  readonly maxKeepAlive: number;
  readonly maxConnectionAge: number;
  readonly starvationTimeout: number;
  readonly continueTimeout: number;
  readonly pingTimeout: number;
  readonly maxHeaderSize: number;
  readonly maxQueue: number;
  readonly caCerts: string[];
  readonly identity: { cert: string; key: string } | undefined;
  readonly serverName: string | undefined;
  readonly socketPath: string | undefined;
  readonly connector: Connector | undefined;
  readonly lookup: Lookup | undefined;
  readonly dnsTtl: number;
  /** Undefined if names are left to `Deno.connect`, or to the connector. */
  readonly resolver: Resolver | undefined;
  /** Undefined if the environment decides. */
  readonly proxy: Proxy | false | undefined;
  readonly proxyHeaders: HeaderList;
}

const DEFAULT_LIMITS: Limits = {
  connectTimeout: 10_000,
  headersTimeout: 300_000,
  bodyTimeout: 300_000,
  totalTimeout: Infinity,
};

export const CLIENT_OPTIONS: readonly (keyof ClientOptions)[] = [
  "pipelining",
  "protocol",
  "connectTimeout",
  "headersTimeout",
  "bodyTimeout",
  "totalTimeout",
  "keepAliveTimeout",
  "maxConnectionAge",
  "starvationTimeout",
  "continueTimeout",
  "pingTimeout",
  "maxHeaderSize",
  "maxQueue",
  "maxRedirects",
  "maxDecodedSize",
  "caCerts",
  "cert",
  "key",
  "serverName",
  "socketPath",
  "connector",
  "lookup",
  "dnsTtl",
  "proxy",
  "proxyHeaders",
  "fetchErrors",
  "fileUrls",
];

export function settingsOf(
  owner: string,
  options: PoolOptions,
  more: string[] = [],
): ClientSettings {
  checkKeys(owner, checkObject(owner, options, "{ headersTimeout: 5000 }"), [
    ...CLIENT_OPTIONS,
    ...more,
  ]);
  checkTransport(options);
  const { keepAliveTimeout, maxRedirects, maxDecodedSize, proxy } = options;
  const { cert, key, serverName, socketPath, connector, lookup } = options;
  const dnsTtl = checkTime("dnsTtl", options.dnsTtl ?? 0, 0);
  const proxyHeaders = checkProxyHeaders(options.proxyHeaders);
  return {
    limits: limitsOf(options, DEFAULT_LIMITS),
    fetchLimits: { maxRedirects, maxDecodedSize },
    fetchErrors: checkChoice("fetchErrors", options.fetchErrors ?? "detailed", [
      "detailed",
      "standard",
    ]),
    fileUrls: checkChoice("fileUrls", options.fileUrls ?? false, [true, false]),
    connections: checkCount("connections", options.connections ?? 64),
    pipelining: checkCount("pipelining", options.pipelining ?? 1),
    protocol: checkChoice("protocol", options.protocol ?? "auto", ["auto", "http/1.1", "h2"]),
    keepAliveTimeout: checkTime("keepAliveTimeout", keepAliveTimeout ?? 4000, 0),
    maxKeepAlive: keepAliveTimeout ?? 600_000,
    maxConnectionAge: checkTime("maxConnectionAge", options.maxConnectionAge ?? 600_000),
    starvationTimeout: checkTime("starvationTimeout", options.starvationTimeout ?? 10_000),
    continueTimeout: checkTime("continueTimeout", options.continueTimeout ?? 1000),
    pingTimeout: checkTime("pingTimeout", options.pingTimeout ?? 20_000),
    maxHeaderSize: checkCount("maxHeaderSize", options.maxHeaderSize ?? 65_536),
    maxQueue: checkCount("maxQueue", options.maxQueue ?? 100_000, 0),
    caCerts: [...options.caCerts ?? []],
    identity: cert === undefined ? undefined : { cert, key: key! },
    serverName,
    socketPath,
    connector,
    lookup,
    dnsTtl,
    resolver: lookup || dnsTtl > 0 ? new Resolver(lookup, dnsTtl) : undefined,
    proxy: proxy === undefined || proxy === false
      ? proxy
      : parseProxy("proxy", proxy, proxyHeaders),
    proxyHeaders,
  };
}

/** For an origin that a redirect leads to: without what was meant for the client's own. */
export function settingsElsewhere(settings: ClientSettings): ClientSettings {
  const protocol = settings.protocol === "h2" ? "auto" : settings.protocol;
  return {
    ...settings,
    protocol,
    identity: undefined,
    serverName: undefined,
    socketPath: undefined,
  };
}

/** The timeouts of one request: the same object as `usual`, if it sets none. */
export function limitsOf(own: Timeouts, usual: Limits): Limits {
  const { connectTimeout, headersTimeout, bodyTimeout, totalTimeout } = own;
  if ((connectTimeout ?? headersTimeout ?? bodyTimeout ?? totalTimeout) === undefined) return usual;
  return {
    connectTimeout: checkTime("connectTimeout", connectTimeout ?? usual.connectTimeout),
    headersTimeout: checkTime("headersTimeout", headersTimeout ?? usual.headersTimeout),
    bodyTimeout: checkTime("bodyTimeout", bodyTimeout ?? usual.bodyTimeout),
    totalTimeout: checkTime("totalTimeout", totalTimeout ?? usual.totalTimeout),
  };
}

function checkTransport(options: ClientOptions): void {
  const { caCerts = [], cert, key, socketPath, connector, proxy } = options;
  if (!Array.isArray(caCerts) || !caCerts.every((pem) => isPem(pem, "CERTIFICATE"))) {
    throw badOption("caCerts", caCerts, "an array of PEM certificates");
  }
  if (cert !== undefined || key !== undefined) {
    if (!isPem(cert, "CERTIFICATE")) {
      throw new TypeError("Invalid option cert: wanted the PEM certificate that goes with key");
    }
    // Neither value is quoted: they may have been swapped.
    if (!isPem(key, "PRIVATE KEY")) {
      throw new TypeError("Invalid option key: wanted the PEM private key that goes with cert");
    }
  }
  for (const name of ["serverName", "socketPath"] as const) {
    const value = options[name];
    if (value === undefined || (typeof value === "string" && value !== "")) continue;
    throw badOption(name, value, "a string that is not empty");
  }
  for (const name of ["connector", "lookup"] as const) {
    if (options[name] !== undefined) checkFunction(name, options[name]);
  }
  if (socketPath && (connector || proxy)) {
    throw badOption("socketPath", socketPath, "none together with connector or proxy");
  }
}

function isPem(value: unknown, label: string): boolean {
  return typeof value === "string" && value.includes(`${label}-----`);
}

/** The origin that a URL is, refusing one that says more, since the rest would be ignored. */
export function checkOrigin(name: string, value: string | URL): string {
  const url = URL.parse(value);
  if (url && /^https?:$/.test(url.protocol) && url.href === `${url.origin}/`) return url.origin;
  const shown = String(value).replace(/\/\/.*@/, "//***@");
  throw badOption(name, shown, "an http or https origin, such as https://example.com:8443");
}
