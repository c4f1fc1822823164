import { isPromise } from "../../util/realm.ts";
import type { Entry, Item, ItemTable, VariantIndex } from "./entry.ts";
import type { Query } from "./query.ts";

const DAY = 24 * 3600_000;
const MAX_TTL = 30 * DAY;

/** The outcome of a look-up. */
export interface Found {
  /** The key that was looked under last: a variant's, if the URL is known to have variants. */
  readonly key: string;
  readonly entry: Entry | undefined;
}

/**
 * Entries by request (RFC 9111 §4.1). A URL's key holds its one entry, or else the index of its
 * variants. No item is ever read, changed and written back, so threads and replicas need no lock.
 */
export class Storage {
  readonly #table: ItemTable;

  constructor(table: ItemTable) {
    this.#table = table;
  }

  /** It answers at once if the table does. */
  find(query: Query): Found | Promise<Found> {
    const item = this.#table.get(query.key);
    return isPromise(item)
      ? item.then((item) => this.#select(query, item))
      : this.#select(query, item);
  }

  #select(query: Query, item: Item | undefined): Found | Promise<Found> {
    if (!item || "body" in item) return found(query, query.key, item);
    const key = variantKey(query, item);
    const variant = this.#table.get(key);
    return isPromise(variant)
      ? variant.then((variant) => found(query, key, variant))
      : found(query, key, variant);
  }

  async save(query: Query, entry: Entry): Promise<void> {
    const { vary, lifetime, born } = entry;
    // A stale entry is still good for a validation, and for a request with max-stale.
    const kept = lifetime + Math.max(entry.whileRevalidating, entry.ifError, DAY);
    const ttl = Math.ceil(Math.min(Math.max(born + kept - Date.now(), DAY), MAX_TTL));
    if (vary.length === 0) return await this.#table.set(query.key, entry, ttl);
    const pending = this.#table.get(query.key);
    // Memory is not waited for, or two variants that end together would each make an index.
    let index = isPromise(pending) ? await pending : pending;
    if (!index || "body" in index || index.vary.join() !== vary.join()) {
      index = { vary, id: crypto.randomUUID() };
      await this.#table.set(query.key, index, MAX_TTL);
    }
    await this.#table.set(variantKey(query, index), entry, ttl);
  }

  /** Given a URL's key, it removes every variant. */
  async remove(key: string): Promise<void> {
    await this.#table.delete(key);
  }
}

function variantKey(query: Query, { id, vary }: VariantIndex): string {
  return id + query.select(vary);
}

function found(query: Query, key: string, item: Item | undefined): Found {
  const fits = item && "body" in item && admits(item, query) && !isSuspect(item, query);
  return { key, entry: fits ? item : undefined };
}

/**
 * Format 1 may hold, under a key that is still in use, the error for a target with a fragment, the
 * page of a URL that was rewritten below a mount, or one that a second authentication layer guards.
 */
function isSuspect({ isLegacy, status }: Entry, { flow, carried }: Query): boolean {
  if (!isLegacy) return false;
  return status >= 400 || flow.mount !== "" || carried?.identity !== undefined;
}

/** Whether an entry is meant for requests with such credentials too. */
export function admits(entry: Entry, query: Query): boolean {
  return (query.credentials & ~entry.audience) === 0;
}
