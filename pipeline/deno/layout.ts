/**
 * How Deno lays out a Request and a Response. No code outside this folder uses Deno's private
 * symbols, and each file here has a plain path to fall back on.
 *
 * The web API cannot say that a body is already a string or bytes, nor list headers without
 * sorting and copying them, and going through a stream instead costs several times a whole small
 * exchange. So the layout is looked up once and tried on samples. If a later Deno fails the trial,
 * `layout()` is undefined and every caller takes its plain path.
 */

export type HeaderList = [name: string, value: string][];

export interface InnerBody {
  streamOrStatic: ReadableStream<Uint8Array> | { body: string | Uint8Array; consumed: boolean };
  source: unknown;
  length: number | null;
  unusable(): boolean;
}

export interface InnerMessage {
  headerList: HeaderList;
  body: InnerBody | null;
  /** Set by `fetch` when the headers still describe an encoding that it has undone. */
  bodyDecoded?: boolean;
}

/** The symbols under which Deno keeps the parts of a message. */
export interface Layout {
  brand: symbol;
  request: symbol;
  requestGuard: symbol;
  /** The getter behind a request's signal. */
  requestSignal: symbol;
  /** That signal, if the request was given one or has been asked for it. */
  madeSignal: symbol;
  response: symbol;
  /** A string body that has no InnerBody yet. */
  lazyBody: symbol;
  /** A Content-Type that is not in the header list yet. */
  lazyType: symbol;
}

export function slot<T>(message: Request | Response, name: symbol): T {
  return (message as unknown as Record<symbol, T>)[name] as T;
}

let found: Layout | undefined | null = null;

export function layout(): Layout | undefined {
  return found === null ? found = discover() : found;
}

/** Switches every fast path on this thread off or on, for tests that compare the two. */
export function useInternals(on: boolean): void {
  found = on ? null : undefined;
}

function discover(): Layout | undefined {
  try {
    const request = new Request("http://a/", { method: "PUT", headers: { a: "1" }, body: "b" });
    const text = new Response("c");
    const json = new Response("d", { headers: { "content-type": "application/json" } });
    const full = new Response(new Uint8Array(2), { status: 201, headers: { e: "2" } });
    const names: Layout = {
      brand: symbolOf(request, "[[webidl.brand]]"),
      request: symbolOf(request, "request"),
      requestGuard: symbolOf(request, "headers guard"),
      requestSignal: symbolOf(Request.prototype, "signal"),
      madeSignal: symbolOf(request, "signalCache"),
      response: symbolOf(text, "response"),
      lazyBody: symbolOf(text, "lazy static body"),
      lazyType: symbolOf(text, "lazy static content type"),
    };
    const sent = slot<InnerMessage>(request, names.request);
    const answered = slot<InnerMessage>(full, names.response);
    const holds = sent.headerList[0]?.join() === "a,1" && sent.body?.source === "b" &&
      !sent.body.unusable() && slot(text, names.lazyBody) === "c" &&
      slot(json, names.lazyType) === "application/json" &&
      answered.headerList.join() === "e,2" && answered.body?.length === 2;
    const followed = new Request("http://a/", { signal: new AbortController().signal });
    return holds && slot(followed, names.madeSignal) === followed.signal ? names : undefined;
  } catch {
    return undefined;
  }
}

function symbolOf(message: object, description: string): symbol {
  const name = Object.getOwnPropertySymbols(message).find((s) => s.description === description);
  if (!name) throw new TypeError(`No ${description}`);
  return name;
}
