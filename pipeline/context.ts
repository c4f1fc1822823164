import type { Key } from "./key.ts";

/** What belongs to one flow. It can stand in for `Deno.ServeHandlerInfo`. */
export interface Context<Params = Record<string, string>> {
  /** Aborts when the result is no longer wanted, and never after a success. */
  readonly signal: AbortSignal;
  /** The client's address; `0.0.0.0:0` in a flow that no client started. */
  readonly remoteAddr: Deno.Addr;
  /** Resolves when the response has ended, and rejects if it did not end well. */
  readonly completed: Promise<void>;
  /** The matched route's parameters, decoded. */
  readonly params: Params;
  /** The app's configuration. */
  readonly config: Readonly<Record<string, unknown>>;
  /** When the caller stops waiting, in milliseconds since the epoch, if it said. */
  readonly deadline: number | undefined;
  /** The id that the caller sent, or that the `requestId` layer gave. */
  readonly requestId: string | undefined;
  /** Keeps the Worker, and holds a drain, until the promise settles. It is bound. */
  readonly waitUntil: (promise: Promise<unknown>) => void;
  /** The value under a key. */
  get<T>(key: Key<T>): T | undefined;
  /** Sets a value for the whole flow, the layers above included. */
  set<T>(key: Key<T>, value: T): void;
  /** A view of this flow to pass to `next`. A signal or deadline adds to the one in force. */
  with(changes: ContextChanges): Context;
}

/** What {@linkcode Context.with} can change. */
export interface ContextChanges {
  /** A further reason to abort. */
  signal?: AbortSignal;
  /** Replaces the client's address. */
  remoteAddr?: Deno.Addr;
  /** Replaces the parameters. */
  params?: Record<string, string>;
  /** Counts if it is earlier than the one in force. */
  deadline?: number | undefined;
}

/** What a flow starts from: a {@linkcode Context} to go on with, or some of its parts. */
export interface ContextInit extends Readonly<ContextChanges> {
  /** See {@linkcode Context.completed}. */
  readonly completed?: Promise<void>;
  /** See {@linkcode Context.config}. */
  readonly config?: Readonly<Record<string, unknown>>;
  /** See {@linkcode Context.waitUntil}. */
  waitUntil?(promise: Promise<unknown>): void;
}
