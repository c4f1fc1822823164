/**
 * Makes the Response that a peer sent. The constructor cannot: it refuses statuses over 599, has no
 * `url`, checks each header against all before it, and copies the body. So the parts are put in
 * place directly if Deno's layout passes a trial, and are shadowed by own properties if not.
 */
import { isBytes } from "../util/realm.ts";
import { type HeaderList, type InnerBody, type InnerMessage, layout, slot } from "./layout.ts";

export type Bytes = Uint8Array<ArrayBuffer>;

interface InnerResponse extends InnerMessage {
  type: ResponseType;
  status: number;
  statusMessage: string;
  urlList: string[];
}

interface FullBody extends InnerBody {
  get stream(): ReadableStream<Uint8Array>;
  clone(): FullBody;
}

/** A head whose fields are known to be valid. The Response takes the list over. */
export interface ReceivedHead {
  status: number;
  statusText: string;
  headers: HeaderList;
}

/** Bytes must fill their buffer, and belong to the Response from now on. */
export type ReceivedBody = Bytes | string | ReadableStream<Uint8Array> | null;

let Whole: (new (source: Bytes | string) => FullBody) | undefined | null = null;

function usable(): boolean {
  if (!layout()) return false;
  if (Whole === null) trial();
  return Whole !== undefined;
}

function trial(): void {
  try {
    Whole = defineWhole();
    const head: ReceivedHead = { status: 999, statusText: "a", headers: [["B", "c"]] };
    const made = assemble(head, new Uint8Array(1), "http://d/").clone();
    const seen = [made.status, made.statusText, made.headers.get("b"), made.url, made.type];
    made.body!.getReader({ mode: "byob" });
    if (seen.join() !== "999,a,c,http://d/,basic") Whole = undefined;
  } catch {
    Whole = undefined;
  }
}

/** A body in memory that is a byte stream if asked for one, as a fetched body is. */
function defineWhole(): new (source: Bytes | string) => FullBody {
  const sample = innerOf(new Response(new Uint8Array(1))).body!;
  const Base = sample.constructor as new (body: InnerBody["streamOrStatic"]) => FullBody;
  return class WholeBody extends Base {
    declare source: Bytes | string;

    constructor(source: Bytes | string) {
      super({ body: source, consumed: false });
      this.source = source;
      this.length = typeof source === "string" ? null : source.length;
    }

    get #untouched(): boolean {
      return "body" in this.streamOrStatic && !this.streamOrStatic.consumed;
    }

    override get stream(): ReadableStream<Uint8Array> {
      if (this.#untouched) this.streamOrStatic = byteStream(this.source);
      return super.stream;
    }

    override clone(): FullBody {
      return this.#untouched ? new WholeBody(this.source.slice()) : super.clone();
    }
  };
}

function byteStream(body: Bytes | string): ReadableStream<Uint8Array> {
  return new ReadableStream({
    type: "bytes",
    pull(controller) {
      // A copy, since a byte stream detaches what it is given and a clone may share these bytes.
      const bytes = typeof body === "string" ? new TextEncoder().encode(body) : body.slice();
      if (bytes.length > 0) controller.enqueue(bytes);
      closeByteStream(controller);
    },
  });
}

/** Closes a byte stream, and answers a BYOB read that would otherwise wait for ever. */
export function closeByteStream(controller: ReadableByteStreamController): void {
  try {
    controller.close();
    controller.byobRequest?.respond(0);
  } catch { /* The read was for wider elements than the bytes fill, and has been failed. */ }
}

function innerOf(response: Response): InnerResponse {
  return slot(response, layout()!.response);
}

function isWhole(body: ReceivedBody): body is Bytes | string {
  return typeof body === "string" || isBytes(body);
}

function assemble(head: ReceivedHead, body: ReceivedBody, url: string): Response {
  const whole = isWhole(body);
  const response = new Response(whole ? null : body);
  const inner = innerOf(response);
  inner.type = "basic";
  inner.status = head.status;
  inner.statusMessage = head.statusText;
  inner.headerList = head.headers;
  if (url) inner.urlList = [url];
  if (whole) inner.body = new Whole!(body);
  return response;
}

/** The Response for what came from `url`. */
export function receivedResponse(head: ReceivedHead, body: ReceivedBody, url: string): Response {
  if (usable()) return assemble(head, body, url);
  const { status, statusText, headers } = head;
  const stream = isWhole(body) ? byteStream(body) : body;
  const response = new Response(stream, { status: Math.min(status, 599), headers });
  return shadow(response, { status, statusText, type: "basic", url: withoutFragment(url) });
}

/** Says where a response came from in the end. */
export function setLocation(response: Response, url: string, redirected: boolean): Response {
  if (usable() && innerOf(response)) innerOf(response).urlList = redirected ? [url, url] : [url];
  else shadow(response, { url: withoutFragment(url), redirected });
  return response;
}

function withoutFragment(url: string): string {
  return url && new URL(url.split("#", 1)[0]!).href;
}

function shadow(response: Response, values: Partial<Response>): Response {
  const clone = response.clone.bind(response);
  const all = { ...values, clone: () => shadow(clone(), values) };
  for (const [name, value] of Object.entries(all)) {
    Object.defineProperty(response, name, { value, configurable: true });
  }
  return response;
}

const sources = new WeakMap<Request | Response, Blob>();

/** The Blob behind an unread Blob or FormData body, which can be sent more than once. */
export function blobSource(message: Request | Response): Blob | undefined {
  const names = layout();
  if (!names) return sources.get(message);
  const name = message instanceof Response ? names.response : names.request;
  const body = slot<InnerMessage | undefined>(message, name)?.body;
  return body?.source instanceof Blob && !body.unusable() ? body.source : undefined;
}

/** Without the layout, a body that did not come from a stream has to be read to be kept. */
export async function keepSource(request: Request): Promise<Request> {
  sources.set(request, await request.clone().blob());
  return request;
}

/**
 * Deno copies a body in memory for `Deno.serve`, and frees the copy in a finalizer, which does not
 * run when a Worker ends. Asking for the headers frees it now.
 */
export function dropNativeCopy(response: Response): void {
  response.headers;
}
