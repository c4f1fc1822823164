/** Which proxy to use. The environment is read as curl reads it. */
import { badOption } from "../../pipeline/util/options.ts";
import { basicCredentials } from "../fields.ts";

export interface Endpoint {
  /** An IPv6 address has no brackets. */
  readonly hostname: string;
  readonly port: number;
  readonly secure: boolean;
}

export interface Proxy extends Endpoint {
  /** Without credentials, so that it can be shown. */
  readonly origin: string;
  readonly authorization: string | undefined;
}

export function endpointOf(url: URL): Endpoint {
  const secure = url.protocol === "https:";
  const hostname = url.hostname.replace(/^\[|\]$/g, "");
  return { hostname, port: url.port ? Number(url.port) : secure ? 443 : 80, secure };
}

export function parseProxy(name: string, value: string | URL): Proxy {
  const text = typeof value === "string" || value instanceof URL ? String(value) : "";
  const url = URL.parse(text.includes("://") ? text : `http://${text}`);
  if (!url || !/^https?:$/.test(url.protocol)) {
    const shown = text ? text.replace(/(^|\/\/)[^/]*@/, "$1***@") : value;
    throw badOption(name, shown, "the URL of an http or https proxy");
  }
  return { ...endpointOf(url), origin: url.origin, authorization: basicCredentials(url) };
}

export function proxyFromEnvironment(target: Endpoint): Proxy | undefined {
  const name = target.secure ? "HTTPS_PROXY" : "HTTP_PROXY";
  const value = variable(name);
  return !value || isExempt(target, variable("NO_PROXY") ?? "")
    ? undefined
    : parseProxy(name, value);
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
  const address = bitsOf(host);
  return list.toLowerCase().split(/[\s,]+/).some((entry) => {
    if (entry === "*") return true;
    const [, name = entry, only] = /^\[(.*)\](?::(\d+))?$/.exec(entry) ??
      /^([^:]*):(\d+)$/.exec(entry) ?? [];
    if (only !== undefined && Number(only) !== port) return false;
    if (address === undefined) {
      const domain = name.replace(/^\*?\.|\.$/g, "");
      return domain !== "" && (host === domain || host.endsWith(`.${domain}`));
    }
    const [network = "", size = String(address.length)] = name.split("/");
    const bits = bitsOf(network);
    return bits?.length === address.length && /^\d+$/.test(size) &&
      address.startsWith(bits.slice(0, Number(size)));
  });
}

/** An IP address in binary digits; undefined for a name. */
function bitsOf(host: string): string | undefined {
  const binary = (parts: string[], radix: number, width: number) =>
    parts.map((part) => parseInt(part, radix).toString(2).padStart(width, "0")).join("");
  if (/^\d+(\.\d+){3}$/.test(host)) return binary(host.split("."), 10, 8);
  const canonical = URL.parse(`http://[${host}]`)?.hostname.slice(1, -1);
  if (canonical === undefined) return undefined;
  const [left = "", right = ""] = canonical.split("::")
    .map((half) => binary(half.split(":").filter(Boolean), 16, 16));
  return left.padEnd(128 - right.length, "0") + right;
}
