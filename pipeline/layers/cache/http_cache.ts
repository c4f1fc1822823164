/** What becomes of a request: a hit, a wait for another request's response, or a way to the origin. */
import { Flow } from "../../flow.ts";
import { discard } from "../../messages/body.ts";
import { copyHeaders, copyRequest } from "../../messages/copy.ts";
import { problem } from "../../messages/http_error.ts";
import { report } from "../../standalone.ts";
import { isPromise } from "../../util/realm.ts";
import { Timer } from "../../util/timer.ts";
import type { Entry, ItemTable } from "./entry.ts";
import { Fills } from "./fills.ts";
import { Forwarder, type Next } from "./forwarder.ts";
import { Query } from "./query.ts";
import type { Allowance } from "./recording.ts";
import { fromEntry, withStatus } from "./responses.ts";
import { reuseOf, wantsOrigin } from "./reuse.ts";
import { admits, type Found, Storage } from "./storage.ts";

// RFC 9110 §9.2.1, and the registry. Any other method may change its target.
const SAFE_METHODS = ["OPTIONS", "TRACE", "QUERY", "PROPFIND", "REPORT", "SEARCH"];
// No caller waits for a validation in the background, so none would ever give it up.
const REFRESH_TIMEOUT = 30_000;
// What concerns the caller alone, and not a validation in the background.
const CALLER_FIELDS = [
  "if-none-match",
  "if-modified-since",
  "if-range",
  "range",
  "x-request-timeout",
];

export class HttpCache {
  readonly #shared: boolean;
  readonly #maxWait: number;
  readonly #storage: Storage;
  readonly #fills: Fills;
  readonly #forwarder: Forwarder;

  constructor(table: ItemTable, shared: boolean, allowance: Allowance, maxWait: number) {
    this.#shared = shared;
    this.#maxWait = maxWait;
    this.#storage = new Storage(table);
    this.#fills = new Fills(maxWait);
    this.#forwarder = new Forwarder(this.#storage, this.#fills, allowance);
  }

  /** A hit in memory is answered at once, without a promise. */
  handle(request: Request, next: Next, flow: Flow): Response | Promise<Response> {
    const { method } = request;
    const isRead = method === "GET" || method === "HEAD";
    if (!isRead && SAFE_METHODS.includes(method)) return passOn(request, next, "fwd=method");
    const query = new Query(request, flow, this.#shared);
    if (!isRead) return this.#forwarder.invalidate(query, next);
    if (query.bypasses) return passOn(query.request, next, "fwd=bypass");
    const found = this.#storage.find(query);
    return isPromise(found)
      ? found.then((found) => this.#answer(query, next, found))
      : this.#answer(query, next, found);
  }

  #answer(query: Query, next: Next, found: Found): Response | Promise<Response> {
    const hit = this.#hit(query, next, found);
    if (hit) return hit;
    if (query.mode === "only-if-cached" || query.directives.has("only-if-cached")) {
      // RFC 9111 §5.2.1.7.
      return withStatus(problem(504, "No stored response fits"), "detail=only-if-cached");
    }
    if (query.request.method === "HEAD") return passOn(query.request, next, reasonOf(query, found));
    return this.#miss(query, next, found);
  }

  #hit(query: Query, next: Next, { key, entry }: Found): Response | undefined {
    if (!entry || query.mode === "reload") return undefined;
    const now = Date.now();
    const reuse = reuseOf(entry, query, now);
    if (reuse === "validate") return undefined;
    if (reuse === "refresh" && !this.#fills.leader(key)) {
      query.flow.waitUntil(this.#refresh(query, next, key, entry));
    }
    return fromEntry(query, entry, now, "hit");
  }

  async #miss(query: Query, next: Next, found: Found): Promise<Response> {
    query.keepHeaders();
    const arrived = Date.now();
    const mayWait = !wantsOrigin(query);
    while (mayWait && !this.#fills.isUnshared(query, found.key)) {
      const leader = this.#fills.leader(found.key);
      if (!leader) break;
      const result = await leader.wait(arrived + this.#maxWait - Date.now(), query.flow.signal);
      if (result === undefined || result === "failed") break;
      // A leader with other credentials says nothing of what this request would get.
      if (result === "unshared" && leader.query.credentials === query.credentials) break;
      if (typeof result === "object") {
        if (query.select(result.vary) === leader.query.select(result.vary)) {
          // Judged as of this request's arrival: the time spent waiting must not count against it.
          if (!admits(result, query) || reuseOf(result, query, arrived) !== "serve") break;
          return fromEntry(query, result, Date.now(), `${reasonOf(query, found)}; collapsed`);
        }
        found = await this.#storage.find(query);
        const hit = this.#hit(query, next, found);
        if (hit) return hit;
        // The store has lost the index, so each variant would have to wait for the one before it.
        if (found.key === query.key) break;
      }
    }
    const stale = query.mode === "reload" ? undefined : found.entry;
    // A 206, or a 304 for the caller's own validator, would leave nothing for those who wait.
    const mayLead = stale !== undefined || !(query.hasRange || query.isConditional);
    const fill = this.#fills.start(query, found.key, mayLead);
    return await this.#forwarder.forward({ fill, next, stale, reason: reasonOf(query, found) });
  }

  /** Validates an entry in a flow of its own, which outlives the caller's (RFC 5861 §3). */
  async #refresh(caller: Query, next: Next, key: string, stale: Entry): Promise<void> {
    const { request, flow, shared, isServed } = caller;
    const controller = new AbortController();
    const { signal } = controller;
    const timer = new Timer();
    timer.set(REFRESH_TIMEOUT, () => {
      controller.abort(new DOMException(`It took over ${REFRESH_TIMEOUT} ms`, "TimeoutError"));
    });
    try {
      const headers = copyHeaders(request);
      for (const name of CALLER_FIELDS) headers.delete(name);
      const { url, redirect } = request;
      // A GET also for a HEAD, and with the URL's own bytes, which the constructor would escape.
      const whole = copyRequest(new Request(url), { url, headers, signal, redirect });
      const query = new Query(whole, detach(flow, signal), shared, isServed);
      query.keepHeaders();
      const fill = this.#fills.start(query, key, true);
      const response = await this.#forwarder.forward({ fill, next, stale, reason: "fwd=stale" });
      await fill.wait(Infinity, signal).finally(() => discard(response));
    } catch (error) {
      report("cache cannot revalidate a stale response", error);
    } finally {
      timer.clear();
    }
  }
}

/** A flow that knows what `flow` knows, but ends only with `signal`. */
function detach(flow: Flow, signal: AbortSignal): Flow {
  const { config, params, mount, mountPath, remoteAddr, waitUntil } = flow;
  const provide: Flow["get"] = (key) => flow.get(key);
  const carried = { ...flow.outgoing, deadline: undefined, callerDeadline: undefined };
  const source = {
    signal,
    config,
    params,
    mount,
    mountPath,
    remoteAddr,
    waitUntil,
    provide,
    carried,
  };
  if (!(flow.original instanceof Request)) return new Flow(null, source);
  // Not the original itself, whose signal would count too.
  const { url } = flow.original;
  return new Flow(copyRequest(new Request(url), { url }), source);
}

async function passOn(request: Request, next: Next, parameters: string): Promise<Response> {
  return withStatus(await next(request), parameters);
}

/** RFC 9211 §2.2. */
function reasonOf(query: Query, { key, entry }: Found): string {
  if (!entry) return key === query.key ? "fwd=uri-miss" : "fwd=vary-miss";
  return Date.now() - entry.born < entry.lifetime ? "fwd=request" : "fwd=stale";
}
