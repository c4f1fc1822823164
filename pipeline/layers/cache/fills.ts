/**
 * The requests that are on their way to the origin, and whose responses may be stored.
 *
 * The first for a key leads, and later ones wait for its entry. They never share its stream or its
 * error, so nothing that befalls the leader or its caller can reach them: without an entry they ask
 * for themselves.
 */
import { Timer } from "../../util/timer.ts";
import { watchAdmissions } from "../security/identity.ts";
import type { Entry } from "./entry.ts";
import { Lru } from "./lru.ts";
import type { Query } from "./query.ts";

// Several thousand URLs. One that is forgotten costs its concurrent requests one more wait.
const UNSHARED_BYTES = 2 ** 20;
const KEY_OVERHEAD = 128;

/**
 * How a fill ended: with an entry; `"abandoned"`, so that another request should lead; `"failed"`;
 * or `"unshared"`, with a response that is of no use to other requests.
 */
export type FillResult = Entry | "abandoned" | "failed" | "unshared";

export class Fill {
  readonly query: Query;
  readonly key: string;
  readonly started = Date.now();
  /** Whether an authentication layer has admitted the request since it left the cache. */
  readonly wasChecked: () => boolean;
  /** Set when the resource has been changed meanwhile, which the response may predate. */
  isOutdated = false;
  result: FillResult | undefined;
  #waiters: Set<() => void> | undefined;

  constructor(query: Query, key: string) {
    this.query = query;
    this.key = key;
    this.wasChecked = watchAdmissions(query.flow);
  }

  /** Resolves to the result, or to nothing after `ms`. Rejects if `signal` aborts. */
  async wait(ms: number, signal: AbortSignal): Promise<FillResult | undefined> {
    signal.throwIfAborted();
    if (this.result) return this.result;
    const { promise, resolve } = Promise.withResolvers<void>();
    const wake = () => resolve();
    const timer = new Timer();
    timer.set(ms, wake);
    signal.addEventListener("abort", wake);
    (this.#waiters ??= new Set()).add(wake);
    await promise;
    timer.clear();
    signal.removeEventListener("abort", wake);
    this.#waiters.delete(wake);
    signal.throwIfAborted();
    return this.result;
  }

  settle(result: FillResult): void {
    this.result = result;
    for (const wake of this.#waiters ?? []) wake();
  }
}

export class Fills {
  readonly #maxWait: number;
  readonly #leaders = new Map<string, Fill>();
  readonly #byUrl = new Map<string, Set<Fill>>();
  /** The keys whose last response was unshared. Waiting for the next would only add latency. */
  readonly #unshared = new Lru<true>(UNSHARED_BYTES);

  constructor(maxWait: number) {
    this.#maxWait = maxWait;
  }

  /** The fill under way for a key. One that has outlasted `maxWait` may be stuck, and is none. */
  leader(key: string): Fill | undefined {
    const fill = this.#leaders.get(key);
    return fill && !fill.isOutdated && Date.now() - fill.started < this.#maxWait ? fill : undefined;
  }

  isUnshared(query: Query, key: string): boolean {
    return this.#unshared.get(markOf(query, key)) ?? false;
  }

  start(query: Query, key: string, mayLead: boolean): Fill {
    const fill = new Fill(query, key);
    if (mayLead && !this.leader(key)) this.#leaders.set(key, fill);
    const others = this.#byUrl.get(query.key);
    if (others) others.add(fill);
    else this.#byUrl.set(query.key, new Set([fill]));
    return fill;
  }

  end(fill: Fill, result: FillResult): void {
    if (fill.result) return;
    const { query, key } = fill;
    if (this.#leaders.get(key) === fill) this.#leaders.delete(key);
    const all = this.#byUrl.get(query.key)!;
    all.delete(fill);
    if (all.size === 0) this.#byUrl.delete(query.key);
    const mark = markOf(query, key);
    if (typeof result === "object") this.#unshared.delete(mark);
    else if (result === "unshared" && !this.#unshared.get(mark)) {
      this.#unshared.set(mark, true, KEY_OVERHEAD + mark.length);
    }
    fill.settle(result);
  }

  /** Keeps the fills under way for a URL's key from being stored. */
  outdate(key: string): void {
    for (const fill of this.#byUrl.get(key) ?? []) fill.isOutdated = true;
  }
}

/** A page that is private for those who are signed in may still be shared among the rest. */
function markOf(query: Query, key: string): string {
  return `${query.credentials} ${key}`;
}
