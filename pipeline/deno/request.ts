/** The Request that a handler gets, on the listener's thread or in a Worker. */
import { type InnerBody, type Layout, layout, slot } from "./layout.ts";
import type { HeaderList } from "./peek.ts";

/** `headers` is read when the request's are, and at most once. */
export interface RequestLine {
  readonly method: string;
  readonly url: string;
  readonly headers: HeaderList;
}

/** Whoever serves the request. Its `signal` is read when the request's is. */
export interface Signalled {
  readonly signal: AbortSignal;
}

type RequestBody = string | Uint8Array | ReadableStream<Uint8Array> | null;
type Build = (line: RequestLine, body: RequestBody, owner: Signalled) => Request;

/** Leads from a request, or an object that inherits from it, to whoever serves it. */
export const OWNER: unique symbol = Symbol.for("bulkhead.owner");

let quick: Build | undefined | null = null;

export function buildRequest(line: RequestLine, body: RequestBody, owner: Signalled): Request {
  const names = layout();
  if (names && quick === null) quick = trial(names);
  return (names && quick || plain)(line, body, owner);
}

const plain: Build = ({ method, url, headers }, body, owner) => {
  // The constructor refuses methods that a server must accept, and rewrites the URL.
  const refused = /^(CONNECT|TRACE|TRACK)$/i.test(method);
  const request = new Request(url, {
    method: refused ? "POST" : method,
    headers,
    body: typeof body === "string" ? new TextEncoder().encode(body) : body as BodyInit | null,
    signal: owner.signal,
  });
  return Object.defineProperties(request, {
    method: { value: method },
    url: { value: url },
    [OWNER]: { value: owner },
  });
};

/**
 * Builds a Request the way `Deno.serve` does, around an object that answers on demand. It saves
 * parsing the URL, checking each header and making two signals: most of the cost of a small request.
 */
function quickBuilder(names: Layout): Build {
  const sample = new Request("http://a/", { method: "PUT", body: "a" });
  const BodyOf = slot<{ body: object }>(sample, names.request).body.constructor as new (
    source: InnerBody["streamOrStatic"],
  ) => InnerBody;

  class Inner {
    readonly redirectMode = "follow";
    readonly method: string;
    readonly body: InnerBody | null;
    readonly #line: RequestLine;
    #headers: HeaderList | undefined;

    constructor(line: RequestLine, body: RequestBody) {
      this.#line = line;
      this.method = line.method;
      if (body === null || body instanceof ReadableStream) {
        this.body = body && new BodyOf(body);
      } else {
        this.body = new BodyOf({ body, consumed: false });
        this.body.source = body;
        this.body.length = typeof body === "string" ? null : body.length;
      }
    }
    get headerList(): HeaderList {
      return this.#headers ??= this.#line.headers;
    }
    url(): string {
      return this.#line.url;
    }
  }

  const Served = class Request extends globalThis.Request {
    declare [OWNER]: Signalled;
  };
  Object.defineProperty(Served.prototype, names.requestSignal, {
    get(this: InstanceType<typeof Served>) {
      return this[OWNER].signal;
    },
  });

  return (line, body, owner) => {
    const request = new Served(names.brand as never);
    const slots = request as unknown as Record<symbol, unknown>;
    slots[names.request] = new Inner(line, body);
    slots[names.requestGuard] = "immutable";
    request[OWNER] = owner;
    return request;
  };
}

function trial(names: Layout): Build | undefined {
  try {
    const build = quickBuilder(names);
    const line: RequestLine = { method: "PUT", url: "http://a/b", headers: [["C", "d"]] };
    const signal = AbortSignal.abort("e");
    const copy = new Request(build(line, new Uint8Array(1), { signal }).clone());
    const holds = copy.method === "PUT" && copy.url === line.url && copy.headers.get("c") === "d" &&
      copy.signal.reason === "e" && copy.body instanceof ReadableStream;
    return holds ? build : undefined;
  } catch {
    return undefined;
  }
}
