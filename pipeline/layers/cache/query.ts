/** What a request asks of the cache. Every hit pays for this, so it reads the headers once. */
import { type HeaderList, headerList } from "../../deno/peek.ts";
import type { Flow } from "../../flow.ts";
import { copyHeaders, copyRequest } from "../../messages/copy.ts";
import { canonicalRequest } from "../../messages/url.ts";
import type { Carried } from "../../telemetry/carried.ts";
import { type Directives, NO_DIRECTIVES, parseDirectives } from "./directives.ts";
import { hidesField, resourceOf, type Selector, siteOf, variantOf } from "./keys.ts";

/** Flags for the fields that tell a request's user. */
export const Credential = { Authorization: 1, Cookie: 2 } as const;

/** All values of a field, as one. `name` is in lower case. */
export function fieldValue(headers: Readonly<HeaderList>, name: string): string | undefined {
  let value: string | undefined;
  for (const field of headers) {
    if (field[0].length !== name.length || field[0].toLowerCase() !== name) continue;
    value = value === undefined ? field[1] : `${value}, ${field[1]}`;
  }
  return value;
}

export class Query implements Selector {
  /** What goes on to the origin. The key is made of this, and not of the request as it came. */
  readonly request: Request;
  readonly flow: Flow;
  readonly shared: boolean;
  /** Whether it came to a server, as opposed to being a program's own call. */
  readonly isServed: boolean;
  readonly mode: RequestCache;
  /** The target URI. */
  readonly url: string;
  /** What the target's responses are stored under. */
  readonly key: string;
  readonly directives: Directives = NO_DIRECTIVES;
  /** Its {@linkcode Credential} flags. A private cache selects by their values instead. */
  readonly credentials: number = 0;
  /** An identity in it, from an authentication layer above, counts as Authorization. */
  readonly carried: Carried | undefined;
  /** Whether it has If-None-Match or If-Modified-Since. */
  readonly isConditional: boolean = false;
  readonly hasRange: boolean = false;
  /** Whether the cache has to stay out of it. */
  readonly bypasses: boolean;
  headers: Readonly<HeaderList>;
  /** Whatever tells apart the sites that can stand behind one URL. */
  readonly #site: string = "";

  constructor(request: Request, flow: Flow, shared: boolean, isServed = flow.served) {
    this.mode = request.cache;
    this.request = request = withMode(canonicalRequest(request), this.mode);
    this.flow = flow;
    this.shared = shared;
    this.isServed = isServed;
    this.url = resourceOf(request.url, flow);
    this.headers = headerList(request);
    this.bypasses = this.mode === "no-store";
    this.carried = flow.handover;
    if (shared && this.carried?.identity !== undefined) this.credentials = Credential.Authorization;
    let control: string | undefined, pragma: string | undefined;
    for (const [written, value] of this.headers) {
      const name = written.toLowerCase();
      switch (name) {
        case "host":
        case "forwarded":
        case "x-forwarded-host":
        case "x-forwarded-proto":
          this.#site += siteOf(name, value, request.url);
          break;
        case "connection":
          this.bypasses ||= hidesField(value);
          break;
        case "authorization":
          if (shared) this.credentials |= Credential.Authorization;
          break;
        case "cookie":
          if (shared) this.credentials |= Credential.Cookie;
          break;
        case "cache-control":
          control = control === undefined ? value : `${control}, ${value}`;
          break;
        case "pragma":
          if (/no-cache/i.test(value)) pragma = "no-cache";
          break;
        case "if-none-match":
        case "if-modified-since":
          this.isConditional = true;
          break;
        case "range":
          this.hasRange = true;
          break;
        // RFC 9111 §4.3.2: the first two are for the origin to judge.
        case "if-match":
        case "if-unmodified-since":
        case "upgrade":
          this.bypasses = true;
      }
    }
    if (control ?? pragma) {
      this.directives = parseDirectives(control ?? pragma);
      this.bypasses ||= this.directives.has("no-store");
    }
    this.key = this.keyOf(this.url);
  }

  /** The key of a URL on this request's site. */
  keyOf(url: string): string {
    return this.shared ? url + this.#site : `private ${url}${this.#site}`;
  }

  /** Call it before the request is passed on: a layer below may change its headers in place. */
  keepHeaders(): void {
    this.headers = this.headers.map(([name, value]) => [name, value]);
  }

  /** What tells this request's variant from the others of a response with this Vary. */
  select(vary: readonly string[]): string {
    return variantOf(this, vary);
  }
}

/** Says in fields what the mode asks, so that the caches further on do it too, as Fetch has it. */
function withMode(request: Request, mode: RequestCache): Request {
  if (mode !== "no-cache" && mode !== "reload" && mode !== "no-store") return request;
  const headers = copyHeaders(request);
  if (!headers.has("cache-control")) {
    headers.set("cache-control", mode === "no-cache" ? "max-age=0" : "no-cache");
  }
  if (mode !== "no-cache" && !headers.has("pragma")) headers.set("pragma", "no-cache");
  return copyRequest(request, { headers });
}
