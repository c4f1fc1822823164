import type { HeaderList } from "../../deno/peek.ts";

/** A response's status line and header fields. */
export interface Head {
  readonly status: number;
  readonly statusText: string;
  readonly headers: Readonly<HeaderList>;
  /** Where a client got it; empty if a handler made it. A proxy above rewrites Location by this. */
  readonly url: string;
}

/** A head as it is stored, with the terms of its reuse. Times are in milliseconds. */
export interface StoredHead extends Head {
  /** When its age was 0, since the epoch. */
  readonly born: number;
  /** The age up to which it is fresh. */
  readonly lifetime: number;
  /** Whether a request's directives can have it served stale. */
  readonly mayBeStale: boolean;
  /** For how long after its lifetime it may be served while it is validated (RFC 5861 §3). */
  readonly whileRevalidating: number;
  /** For how long after its lifetime it may stand in for a failure (RFC 5861 §4). */
  readonly ifError: number;
  /** The credentials that a request may have and still get it, as `Credential` flags. */
  readonly audience: number;
  /** The request fields that select it: in lower case, and sorted. */
  readonly vary: readonly string[];
}

/** A stored response. Nothing in it is ever changed, or handed to a caller without a copy. */
export interface Entry extends StoredHead {
  readonly body: Uint8Array<ArrayBuffer>;
  /** Whether it was read in format 1, whose keys told fewer requests apart. */
  readonly isLegacy?: boolean;
}

/** What stands under a URL's key when its responses vary. It leads to their own keys. */
export interface VariantIndex {
  readonly vary: readonly string[];
  /** A part of each variant's key. Deleting the index thus puts all of them out of reach at once. */
  readonly id: string;
}

/** What one key holds. */
export type Item = Entry | VariantIndex;

/** Items by key. A table that fails answers as if it were empty: no method throws or rejects. */
export interface ItemTable {
  get(key: string): Item | undefined | Promise<Item | undefined>;
  /** The item is of no use after `ttl` milliseconds. */
  set(key: string, item: Item, ttl: number): void | Promise<void>;
  delete(key: string): void | Promise<void>;
}
