/**
 * Many Responses over the same bytes. `Deno.serve` sends them as they are, and only a reader in
 * JavaScript gets a copy. That saves a copy, and a buffer outside the heap, for each response.
 */
import { type InnerBody, type InnerMessage, layout, slot } from "./layout.ts";
import { type Bytes, type ReceivedHead, receivedResponse } from "./response.ts";

/** `consume` is behind `bytes()`, `text()` and the like. A stream and a clone copy already. */
type Body = InnerBody & { consume(this: Body): Bytes | Promise<Bytes> };

let canLend: boolean | undefined;

/** As {@linkcode receivedResponse}, but `bytes` stay the caller's, who must not change them. */
export function lentResponse(head: ReceivedHead, bytes: Bytes, url: string): Response {
  if (!layout() || !(canLend ??= trial())) return receivedResponse(head, bytes.slice(), url);
  const response = receivedResponse(head, bytes, url);
  bodyOf(response).consume = consumeCopy;
  return response;
}

function bodyOf(response: Response): Body {
  return slot<InnerMessage>(response, layout()!.response).body as Body;
}

function consumeCopy(this: Body): Bytes | Promise<Bytes> {
  const read = Object.getPrototypeOf(this).consume.call(this);
  return read === this.source ? read.slice() : read;
}

function trial(): boolean {
  try {
    const bytes = new Uint8Array(1);
    const response = receivedResponse({ status: 200, statusText: "", headers: [] }, bytes, "");
    const body = bodyOf(response);
    let read: unknown;
    body.consume = () => read = consumeCopy.call(body);
    response.bytes().catch(() => {});
    return read instanceof Uint8Array && read !== bytes;
  } catch {
    return false;
  }
}
