/** Names to addresses, for a client that does not leave that to `Deno.connect`. */
import { parseIp } from "../../pipeline/util/ip.ts";
import { MAX_DELAY, show } from "../../pipeline/util/options.ts";

/** Gives the IP addresses of a host name, best first. */
export type Lookup = (hostname: string) => readonly string[] | Promise<readonly string[]>;

// An Agent that crawls meets names without end. The oldest makes way.
const MAX_NAMES = 1000;

/** A lookup, and a cache of its answers. Failures are not kept. */
export class Resolver {
  readonly #lookup: Lookup;
  readonly #ttl: number;
  /** It has the lookups that are under way too, so that dials share them. */
  readonly #cache = new Map<string, { addresses: Promise<string[]>; expiresAt: number }>();

  constructor(lookup: Lookup = systemLookup, ttl = 0) {
    this.#lookup = lookup;
    this.#ttl = ttl;
  }

  /** At least one address. An address stands for itself. */
  async resolve(hostname: string, signal: AbortSignal): Promise<string[]> {
    if (parseIp(hostname) !== undefined) return [hostname];
    signal.throwIfAborted();
    const answer = this.#ttl > 0 ? this.#cached(hostname) : this.#ask(hostname);
    const { promise, resolve, reject } = Promise.withResolvers<string[]>();
    // After an abort too it is forgotten, and before the next dial: the lookup may never end.
    const fail = (error: unknown) => {
      if (this.#cache.get(hostname)?.addresses === answer) this.forget(hostname);
      reject(error);
    };
    const abort = () => fail(signal.reason);
    answer.then(resolve, fail);
    signal.addEventListener("abort", abort);
    // What a user's lookup waits for may not keep the process alive, and a timeout must get to fire.
    const alive = setTimeout(() => {}, MAX_DELAY);
    try {
      return await promise;
    } finally {
      clearTimeout(alive);
      signal.removeEventListener("abort", abort);
    }
  }

  /** Makes the next `resolve` ask again. */
  forget(hostname: string): void {
    this.#cache.delete(hostname);
  }

  #cached(hostname: string): Promise<string[]> {
    const now = performance.now();
    const known = this.#cache.get(hostname);
    if (known && now < known.expiresAt) return known.addresses;
    this.forget(hostname);
    if (this.#cache.size >= MAX_NAMES) this.forget(this.#cache.keys().next().value!);
    const addresses = this.#ask(hostname);
    this.#cache.set(hostname, { addresses, expiresAt: now + this.#ttl });
    return addresses;
  }

  async #ask(hostname: string): Promise<string[]> {
    const lookup = this.#lookup;
    const answer = await lookup(hostname);
    const isAddress = (text: unknown) => typeof text === "string" && parseIp(text) !== undefined;
    if (!Array.isArray(answer) || !answer.every(isAddress)) {
      throw new TypeError(
        `lookup gave ${show(answer)} for ${hostname}, wanted an array of IP addresses`,
      );
    }
    if (answer.length === 0) throw new Error(`${hostname} has no address`);
    return [...new Set(answer)];
  }
}

/** Unlike `Deno.resolveDns`, it asks what `Deno.connect` asks: the system's `getaddrinfo`. */
async function systemLookup(hostname: string): Promise<string[]> {
  const { lookup } = await import("node:dns/promises");
  return (await lookup(hostname, { all: true })).map(({ address }) => address);
}
