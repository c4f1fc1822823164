/** The way to the origin: validating, storing what comes back, and invalidating (RFC 9111 §4.3, §4.4). */
import type { Context } from "../../context.ts";
import { findHeader, headerList, wholeBody } from "../../deno/peek.ts";
import { discard, knownLength, toBytes } from "../../messages/body.ts";
import { copyHeaders, copyRequest, copyResponse } from "../../messages/copy.ts";
import { canonicalUrl } from "../../messages/url.ts";
import type { Entry, Head, StoredHead } from "./entry.ts";
import type { Fill, FillResult, Fills } from "./fills.ts";
import type { Query } from "./query.ts";
import { type Allowance, type Recorded, Recording } from "./recording.ts";
import { fromEntry, fromValidated, withStatus } from "./responses.ts";
import { coversFailure } from "./reuse.ts";
import { freshen, type Refusal, toStoredHead } from "./storable.ts";
import type { Storage } from "./storage.ts";

export type Next = (request?: Request, context?: Context) => Promise<Response>;

/** One request for the origin. */
export interface Forwarding {
  readonly fill: Fill;
  readonly next: Next;
  /** What is stored for it, and could not be served as it is. */
  readonly stale: Entry | undefined;
  /** Why it is forwarded, as a parameter of Cache-Status. */
  readonly reason: string;
}

export class Forwarder {
  readonly #storage: Storage;
  readonly #fills: Fills;
  readonly #allowance: Allowance;

  constructor(storage: Storage, fills: Fills, allowance: Allowance) {
    this.#storage = storage;
    this.#fills = fills;
    this.#allowance = allowance;
  }

  /** Answers a GET from the origin. However that goes, its fill ends. */
  async forward(forwarding: Forwarding): Promise<Response> {
    const { fill, stale, reason } = forwarding;
    const { query } = fill;
    try {
      return await this.#exchange(forwarding);
    } catch (error) {
      const { aborted } = query.flow.signal;
      this.#fills.end(fill, aborted ? "abandoned" : "failed");
      const status = (error as { status?: unknown } | null)?.status;
      if (aborted || !stale || !coversFailure(stale, query, status)) throw error;
      return fromEntry(query, stale, Date.now(), `${reason}; detail=stale-if-error`);
    }
  }

  async #exchange(forwarding: Forwarding): Promise<Response> {
    const { fill, next, stale, reason } = forwarding;
    const { query } = fill;
    const conditional = stale && conditionalRequest(query.request, stale);
    let response = await next(conditional ?? query.request, query.flow);
    if (conditional && response?.status === 304) {
      discard(response);
      if (confirms(response, stale)) return await this.#freshen(forwarding, stale, response);
      response = await next(query.request, query.flow);
    }
    if (!(response instanceof Response)) {
      this.#fills.end(fill, "failed");
      return response;
    }
    const { status } = response;
    if (!stale || !coversFailure(stale, query, status)) return this.#keep(forwarding, response);
    discard(response);
    this.#fills.end(fill, "failed");
    const parameters = `${reason}; fwd-status=${status}; detail=stale-if-error`;
    return fromEntry(query, stale, Date.now(), parameters);
  }

  async #freshen({ fill, reason }: Forwarding, stale: Entry, notModified: Response) {
    const head = freshen(stale, headerList(notModified));
    const stored = judge(head, fill);
    if (typeof stored === "object") await this.#save(fill, stored, stale.body);
    else {
      await this.#storage.remove(fill.key);
      this.#fills.end(fill, "unshared");
    }
    return fromValidated(fill.query, head, stale.body, `${reason}; fwd-status=304`);
  }

  /** Stores a response if it may be stored, and passes it on. */
  async #keep({ fill, stale, reason }: Forwarding, response: Response): Promise<Response> {
    const { status, statusText, url } = response;
    let stored: StoredHead | Refusal = response.redirected
      ? "redirected"
      : judge({ status, statusText, url, headers: headerList(response) }, fill);
    const length = typeof stored === "object" ? knownLength(response) : undefined;
    if ((length ?? 0) > this.#allowance.each) stored = "size";
    const isAnswer = isAboutResource(status);
    if (typeof stored === "string") {
      if (stale && isAnswer) await this.#storage.remove(fill.key);
      this.#fills.end(fill, isAnswer ? "unshared" : "failed");
      return withStatus(response, `${reason}; detail=${stored}`);
    }

    const head = stored;
    const whole = wholeBody(response);
    if (whole !== undefined) {
      const body = new Uint8Array(toBytes(whole ?? ""));
      const declared = Number(findHeader(head.headers, "content-length") ?? body.length);
      await this.#finish(fill, head, stale, declared === body.length ? body : "failed");
      return withStatus(response, declared === body.length ? `${reason}; stored` : reason);
    }
    const { stream } = new Recording(response.body!, {
      allowance: this.#allowance,
      length,
      finish: (recorded) => {
        // A producer that heeds the signal may end its stream early, and with no error.
        const isDoubtful = length === undefined || typeof recorded === "string";
        const isCut = isDoubtful && fill.query.flow.signal.aborted;
        return this.#finish(fill, head, stale, isCut ? "cancelled" : recorded);
      },
    });
    return withStatus(copyResponse(response, { body: stream }), `${reason}; stored`);
  }

  async #finish(fill: Fill, head: StoredHead, stale: Entry | undefined, recorded: Recorded) {
    if (typeof recorded === "object") return await this.#save(fill, head, recorded);
    if (stale && recorded === "size") await this.#storage.remove(fill.key);
    const results = { size: "unshared", cancelled: "abandoned", failed: "failed" } as const;
    this.#fills.end(fill, results[recorded]);
  }

  async #save(fill: Fill, head: StoredHead, body: Entry["body"]): Promise<void> {
    const entry = { ...head, body };
    if (!fill.isOutdated) {
      await this.#storage.save(fill.query, entry);
      // The change may have come while a store was being written to.
      if (fill.isOutdated) await this.#storage.remove(fill.query.key);
    }
    const wasFresh = entry.born + entry.lifetime > fill.started;
    const result: FillResult = fill.isOutdated ? "abandoned" : wasFresh ? entry : "unshared";
    this.#fills.end(fill, result);
  }

  /** Passes on a request with an unsafe method, and forgets what it may have changed. */
  async invalidate(query: Query, next: Next): Promise<Response> {
    const response = await next(query.request);
    if (!(response instanceof Response) || response.status >= 400) {
      return withStatus(response, "fwd=method");
    }
    const keys = new Set([query.key]);
    for (const name of ["location", "content-location"]) {
      const value = findHeader(headerList(response), name);
      const url = value === undefined ? null : URL.parse(value, query.url);
      // One origin must not be able to evict another's entries.
      if (url && url.origin === URL.parse(query.url)?.origin) {
        keys.add(query.keyOf(canonicalUrl(url.href)));
      }
    }
    for (const key of keys) this.#fills.outdate(key);
    await Promise.all([...keys].map((key) => this.#storage.remove(key)));
    return withStatus(response, "fwd=method");
  }
}

function judge(head: Head, { query, started, wasChecked }: Fill): StoredHead | Refusal {
  // A layer below has admitted this user. A hit would skip that layer, even for a `public` response.
  if (wasChecked()) return "authorization";
  return toStoredHead(head, query, started);
}

/** Whether a status tells what the resource is now, and not how this one request fared. */
function isAboutResource(status: number): boolean {
  return status < 400 ? status !== 206 && status !== 304 : [401, 403, 404, 410].includes(status);
}

/** The request with the entry's validators in place of its own; undefined if there are none. */
function conditionalRequest(request: Request, entry: Entry): Request | undefined {
  const tag = findHeader(entry.headers, "etag");
  const modified = findHeader(entry.headers, "last-modified");
  if (tag === undefined && modified === undefined) return undefined;
  const headers = copyHeaders(request);
  headers.delete("if-none-match");
  headers.delete("if-modified-since");
  if (tag !== undefined) headers.set("if-none-match", tag);
  if (modified !== undefined) headers.set("if-modified-since", modified);
  return copyRequest(request, { headers });
}

/** §4.3.4: a 304 with another tag is about another response. Compressing may weaken a tag. */
function confirms(notModified: Response, entry: Entry): boolean {
  const [given, stored] = [headerList(notModified), entry.headers]
    .map((headers) => findHeader(headers, "etag")?.replace(/^W\//, ""));
  return given === undefined || stored === undefined || given === stored;
}
