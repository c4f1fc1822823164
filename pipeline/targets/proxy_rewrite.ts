/** Turns the upstream's addresses in a response into those that the client uses. */

/** The two addresses of one proxied site. A path here is "", or starts with a slash and ends in none. */
export interface Mapping {
  /** The origins that stand for the upstream. */
  upstreams: readonly (string | undefined)[];
  /** The path of the site on the upstream. */
  prefix: string;
  /** The URL that the client asked for. */
  url: URL;
  /** The path of the site for the client. */
  mount: string;
}

/** Fixed values for the attributes of cookies. */
export interface CookieScope {
  domain?: string | undefined;
  path?: string | undefined;
}

const REFERENCE = /^((?:https?:)?\/\/[^/?#]*)?(\/[^?#]*)?([?#].*)?$/i;

export function rewriteLocations(headers: Headers, mapping: Mapping): void {
  for (const name of ["location", "content-location"]) {
    const value = headers.get(name);
    if (value !== null) headers.set(name, publicLocation(value, mapping));
  }
}

function publicLocation(location: string, mapping: Mapping): string {
  const [, origin, path, rest = ""] = REFERENCE.exec(location) ?? [];
  // A reference that is relative to the path holds on both sides.
  if (!origin && !path) return location;
  const mapped = (publicPath(path ?? "/", mapping) ?? path ?? "/") + rest;
  if (origin) {
    const named = URL.parse(origin, mapping.upstreams[0]);
    // The upstream has used the public host, perhaps to send the client to https.
    if (named?.host === mapping.url.host) return origin + mapped;
    if (!named || !mapping.upstreams.includes(named.origin)) return location;
  }
  // A path alone is right behind any proxy. One that starts with two slashes would name a host.
  return /^\/[/\\]/.test(mapped) ? `/.${mapped}` : mapped;
}

/** Undefined for a path that is outside the site. */
function publicPath(path: string, { prefix, mount }: Mapping): string | undefined {
  return `${path}/`.startsWith(`${prefix}/`) ? mount + path.slice(prefix.length) || "/" : undefined;
}

export function rewriteCookies(headers: Headers, mapping: Mapping, scope: CookieScope): void {
  const cookies = headers.getSetCookie();
  headers.delete("set-cookie");
  for (const cookie of cookies) {
    // A browser takes one with this prefix only with Path=/ and no Domain.
    const isPinned = /^__Host-/i.test(cookie);
    headers.append("set-cookie", isPinned ? cookie : publicCookie(cookie, mapping, scope));
  }
}

// Not @std's getSetCookies and setCookie: they drop the attributes that they do not know.
function publicCookie(cookie: string, mapping: Mapping, scope: CookieScope): string {
  return cookie.replace(/;\s*(domain|path)\s*=([^;]*)/gi, (whole, name: string, text: string) => {
    const value = text.trim();
    if (name.toLowerCase() === "path") return `; Path=${scope.path ?? cookiePath(value, mapping)}`;
    if (scope.domain) return `; Domain=${scope.domain}`;
    // RFC 6265 §5.1.3. Without a Domain, the cookie belongs to the host that the client asked.
    return `.${mapping.url.hostname}`.endsWith(value.toLowerCase().replace(/^\.?/, "."))
      ? whole
      : "";
  });
}

function cookiePath(path: string, mapping: Mapping): string {
  if (!path.startsWith("/")) return path;
  const coversSite = `${mapping.prefix}/`.startsWith(path.replace(/\/?$/, "/"));
  const mapped = coversSite ? mapping.mount || "/" : publicPath(path, mapping) ?? path;
  // A mount may hold a parameter, which is the client's text.
  return mapped.replaceAll(";", "%3B");
}
