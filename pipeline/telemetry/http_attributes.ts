/** A request as the attributes of OpenTelemetry's HTTP conventions. */

/** The parameters of signed URLs, which the conventions ask to redact. */
const SECRETS =
  /^(X-Amz-(Signature|Credential|Security-Token)|AWSAccessKeyId|Signature|sig|X-Goog-Signature)$/;
const REDACTED = "REDACTED";

export type Attributes = Record<string, string | number | undefined>;

/** What a server's span and a client's both have. */
function shared(request: Request, url: URL | null): Attributes {
  // On a unix socket `Deno.serve` gives http+unix URLs.
  const [scheme, socket] = url?.protocol.slice(0, -1).split("+") ?? [];
  const port = url?.port || (scheme === "https" ? 443 : 80);
  return {
    "server.address": url?.hostname.replace(/^\[|\]$/g, "") || undefined,
    "server.port": url?.hostname && !socket ? Number(port) : undefined,
    "url.scheme": scheme,
    "url.path": url?.pathname,
    "user_agent.original": request.headers.get("user-agent") ?? undefined,
  };
}

export function serverAttributes(request: Request, from: Deno.Addr, values: boolean): Attributes {
  const url = URL.parse(request.url);
  return {
    ...shared(request, url),
    "url.query": url?.search ? redact(url.search, values) : undefined,
    // A flow with no connection behind it has the address 0.0.0.0.
    "client.address": "hostname" in from && from.hostname !== "0.0.0.0" ? from.hostname : undefined,
  };
}

export function clientAttributes(request: Request, values: boolean): Attributes {
  const url = URL.parse(request.url);
  if (url?.username || url?.password) url.username = url.password = REDACTED;
  if (url?.search) url.search = redact(url.search, values);
  // A fragment may hold a token too, and is never sent.
  if (url && !values) url.hash = "";
  return { ...shared(request, url), "url.full": url?.href };
}

/** A query without its "?", and without the values that are not to be recorded. */
function redact(search: string, values: boolean): string {
  return search.slice(1).split("&").map((pair) => {
    const [name = "", value] = pair.split("=", 2);
    if (pair === "" || (values && !SECRETS.test(name))) return pair;
    return value === undefined ? REDACTED : `${name}=${REDACTED}`;
  }).join("&");
}
