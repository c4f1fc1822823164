/** What a request asks of the cache. Every hit pays for this, so it reads the headers once. */
import { type HeaderList, headerList } from "../../deno/peek.ts";
import type { Flow } from "../../flow.ts";
import { requestTarget } from "../../messages/url.ts";
import { type Directives, NO_DIRECTIVES, parseDirectives } from "./directives.ts";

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

export class Query {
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
  /** Whom an authentication layer above has admitted, as JSON. It counts as Authorization. */
  readonly identity: string | undefined;
  /** Whether it has If-None-Match or If-Modified-Since. */
  readonly isConditional: boolean = false;
  readonly hasRange: boolean = false;
  /** Whether the cache has to stay out of it. */
  readonly bypasses: boolean;
  headers: Readonly<HeaderList>;
  /** Whatever tells apart the sites that can stand behind one URL. */
  readonly #site: string = "";

  constructor(request: Request, flow: Flow, shared: boolean, isServed = flow.served) {
    this.request = request;
    this.flow = flow;
    this.shared = shared;
    this.isServed = isServed;
    this.mode = request.cache;
    this.url = targetOf(request, flow);
    this.headers = headerList(request);
    this.bypasses = this.mode === "no-store";
    this.identity = flow.handover?.identity;
    if (shared && this.identity !== undefined) this.credentials = Credential.Authorization;
    let control: string | undefined, pragma: string | undefined;
    for (const [name, value] of this.headers) {
      switch (name.toLowerCase()) {
        case "host":
          if (!isAuthority(value, this.url)) this.#site += `\nhost:${value}`;
          break;
        // Apps build links and redirects from these, and seldom name them in Vary.
        case "x-forwarded-host":
        case "x-forwarded-proto":
          this.#site += `\n${name.toLowerCase()}:${value}`;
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

  /** The values of the fields that a response varies by, in a form to compare (§4.1). */
  select(vary: readonly string[]): string {
    let selected = "";
    for (const name of vary) {
      const value = fieldValue(this.headers, name);
      selected += value === undefined ? `\n${name}` : `\n${name}:${normalize(name, value)}`;
    }
    // A layer between the two may have taken the field itself away.
    return this.identity && vary.includes("authorization")
      ? `${selected}\n${this.identity}`
      : selected;
  }
}

/** Only these are known to mean the same in any case and with any spacing. */
function normalize(name: string, value: string): string {
  const isList = name === "accept-encoding" || name === "accept-language";
  return isList ? value.toLowerCase().replace(/[ \t]+/g, "") : value;
}

function isAuthority(host: string, url: string): boolean {
  const start = url.indexOf("//") + 2;
  return url.startsWith(host, start) && url[start + host.length] === "/";
}

function targetOf(request: Request, flow: Flow): string {
  const url = withoutFragment(request.url);
  const { original } = flow;
  if (flow.mount === "" || !(original instanceof Request)) return url;
  // A mount has cut its prefix off, and that may be all that parts one tenant from another.
  const pathAt = url.indexOf("/", url.indexOf("//") + 2);
  const whole = url.slice(0, pathAt) + requestTarget(original.url);
  // If a layer has rewritten the rest as well, both count.
  return whole.endsWith(url.slice(pathAt + 1)) ? whole : `${whole} ${url}`;
}

export function withoutFragment(url: string): string {
  const at = url.indexOf("#");
  return at < 0 ? url : url.slice(0, at);
}
