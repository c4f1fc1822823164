/** Which proxy to use. The environment is read as curl reads it. */
import type { HeaderList } from "../../pipeline/deno/peek.ts";
import { basicCredentials, percentDecode } from "../../pipeline/messages/field_syntax.ts";
import { parseIp, parseRange } from "../../pipeline/util/ip.ts";
import { badOption } from "../../pipeline/util/options.ts";
import { Fault } from "../errors.ts";
import { isIPv6 } from "./address.ts";

export interface Endpoint {
  /** An IPv6 address has no brackets. */
  readonly hostname: string;
  readonly port: number;
  readonly secure: boolean;
}

export type Proxy = HttpProxy | SocksProxy;

export interface HttpProxy extends Endpoint {
  readonly kind: "http";
  /** Without credentials, so that it can be shown. */
  readonly origin: string;
  readonly authorization: string | undefined;
  /** The user's own, for CONNECT. */
  readonly headers: HeaderList;
}

export interface SocksProxy extends Endpoint {
  /** With "socks5" we look names up, and with "socks5h" the proxy does. */
  readonly kind: "socks5" | "socks5h";
  readonly origin: string;
  /** Latin-1, one character for each byte. */
  readonly login: { readonly username: string; readonly password: string } | undefined;
}

const SOCKS_PORT = 1080;
// RFC 1929 §2.
const MAX_CREDENTIAL = 255;

export function endpointOf(url: URL): Endpoint {
  const secure = url.protocol === "https:";
  const hostname = url.hostname.replace(/^\[|\]$/g, "");
  return { hostname, port: url.port ? Number(url.port) : secure ? 443 : 80, secure };
}

export function parseProxy(name: string, value: string | URL, headers: HeaderList): Proxy {
  const text = typeof value === "string" || value instanceof URL ? String(value) : "";
  const [, scheme = "http", rest] = /^\s*(?:([^/]*):\/\/)?(.*)/s.exec(text)!;
  const kind = scheme.toLowerCase();
  const socks = kind === "socks5" || kind === "socks5h";
  // URL makes a host canonical only under a scheme that it knows.
  const url = URL.parse(`${socks ? "http" : kind}://${rest}`);
  const refuse = (wanted: string) =>
    badOption(name, text ? text.replace(/(^|\/\/).*@/s, "$1***@") : value, wanted);
  if (!url || !/^https?:$/.test(url.protocol)) {
    throw refuse("the URL of an http, https, socks5 or socks5h proxy");
  }
  if (!socks) {
    const authorization = new Headers(headers).get("proxy-authorization") ?? basicCredentials(url);
    return { ...endpointOf(url), kind: "http", origin: url.origin, authorization, headers };
  }
  const port = Number(URL.parse(text)?.port || url.port || SOCKS_PORT);
  const [username, password] = [percentDecode(url.username), percentDecode(url.password)];
  if (Math.max(username.length, password.length) > MAX_CREDENTIAL) {
    throw refuse(`a user name and a password of at most ${MAX_CREDENTIAL} bytes each`);
  }
  const login = username || password ? { username, password } : undefined;
  return { ...endpointOf(url), port, kind, origin: `${kind}://${url.hostname}:${port}`, login };
}

/** No value is quoted in an error: it may be a credential. */
export function checkProxyHeaders(given: HeadersInit | undefined): HeaderList {
  let headers: Headers;
  try {
    headers = new Headers(given);
  } catch {
    throw new TypeError("Invalid option proxyHeaders: wanted valid header names and values");
  }
  const framing = ["content-length", "transfer-encoding"].find((name) => headers.has(name));
  if (framing) throw badOption("proxyHeaders", framing, "no header that describes a body");
  return [...headers];
}

export function proxyFromEnvironment(target: Endpoint, headers: HeaderList): Proxy | undefined {
  for (const name of [target.secure ? "HTTPS_PROXY" : "HTTP_PROXY", "ALL_PROXY"]) {
    const value = variable(name);
    if (!value) continue;
    return isExempt(target, variable("NO_PROXY") ?? "")
      ? undefined
      : parseProxy(name, value, headers);
  }
  return undefined;
}

export function refusalBy(proxy: Proxy, why: string): Fault {
  return new Fault("PROXY_REFUSED", `proxy ${proxy.origin} ${why}`);
}

/** A variable in lower or else upper case. It never prompts for the permission. */
function variable(name: string): string | undefined {
  for (const variable of [name.toLowerCase(), name]) {
    if (Deno.permissions.querySync({ name: "env", variable }).state !== "granted") continue;
    const value = Deno.env.get(variable);
    if (value) return value;
  }
  return undefined;
}

function isExempt({ hostname, port }: Endpoint, list: string): boolean {
  const host = hostname.replace(/\.$/, "");
  const address = parseIp(host);
  return list.toLowerCase().split(/[\s,]+/).some((entry) => {
    if (entry === "*") return true;
    const [, name = entry, only] = /^\[(.*)\](?::(\d+))?$/.exec(entry) ??
      /^([^:]*):(\d+)$/.exec(entry) ?? [];
    if (only !== undefined && Number(only) !== port) return false;
    if (address === undefined) {
      const domain = name.replace(/^\*?\.|\.$/g, "");
      return domain !== "" && (host === domain || host.endsWith(`.${domain}`));
    }
    return isIPv6(name) === isIPv6(host) && parseRange(name)?.(address);
  });
}
