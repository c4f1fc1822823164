import { type Carried, readCarried } from "./carried.ts";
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
  /** Keeps the Worker, and holds a drain, until the promise settles. */
  waitUntil(promise: Promise<unknown>): void;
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

/** A server's side of a flow. Each part is read only when the flow's own is. */
export interface Source extends ContextInit {
  /** What the other thread had already worked out. */
  readonly carried?: Carried | undefined;
  /** Values under local keys that the server provides. */
  provide?(key: Key<unknown>): unknown;
}

// A brand, not `instanceof`: the CLI and an app may each have a copy of this package.
const FLOW: unique symbol = Symbol.for("bulkhead.flow");
const NOWHERE: Deno.NetAddr = Object.freeze({ transport: "tcp", hostname: "0.0.0.0", port: 0 });
const EMPTY: Record<string, never> = Object.freeze({});

/** The one implementation of Context. Making one costs a single object; the rest waits to be read. */
export class Flow implements Context {
  readonly #input: unknown;
  readonly #source: Source;
  readonly #parent: Flow | undefined;
  readonly #root: Flow;
  #signal: AbortSignal | undefined;
  #values: Map<symbol, unknown> | undefined;
  #carried: Carried | undefined;

  constructor(input: unknown, source: Source = EMPTY, parent?: Flow) {
    this.#input = input;
    this.#source = source;
    this.#parent = parent;
    this.#root = parent ? parent.#root : this;
  }

  /** The flow that `init` is, or else a new one. */
  static from(input: unknown, init?: ContextInit): Flow {
    return init && FLOW in init ? init as Flow : new Flow(input, init);
  }

  get [FLOW](): true {
    return true;
  }

  get signal(): AbortSignal {
    if (this.#signal) return this.#signal;
    const own = this.#source.signal;
    const above = this.#parent?.signal ??
      (this.#input instanceof Request ? this.#input.signal : undefined);
    return this.#signal = own && above && own !== above
      ? AbortSignal.any([own, above])
      : own ?? above ?? new AbortController().signal;
  }

  get remoteAddr(): Deno.Addr {
    return this.#source.remoteAddr ?? this.#parent?.remoteAddr ?? NOWHERE;
  }

  get completed(): Promise<void> {
    return this.#root.#source.completed ?? Promise.resolve();
  }

  get params(): Record<string, string> {
    return this.#source.params ?? this.#parent?.params ?? EMPTY;
  }

  get config(): Readonly<Record<string, unknown>> {
    return this.#root.#source.config ?? EMPTY;
  }

  get deadline(): number | undefined {
    const own = this.#source.deadline;
    const above = this.#parent ? this.#parent.deadline : this.carried.deadline;
    return own === undefined || above === undefined ? own ?? above : Math.min(own, above);
  }

  /** What travels, for layers to read and change. It starts as what the request brought. */
  get carried(): Carried {
    const root = this.#root;
    return root.#carried ??= root.#source.carried ??
      (root.#input instanceof Request ? readCarried(root.#input.headers) : { baggage: [] });
  }

  /** What must go to a Worker beside the request: nothing, while its headers still say it all. */
  get handover(): Carried | undefined {
    const changed = this.#root.#carried || this.#root.#source.carried || this.#limited;
    return changed ? { ...this.carried, deadline: this.deadline } : undefined;
  }

  get #limited(): boolean {
    return this.#source.deadline !== undefined ||
      (this.#parent !== undefined && this.#parent.#limited);
  }

  waitUntil(promise: Promise<unknown>): void {
    this.#root.#source.waitUntil?.(promise);
  }

  get<T>(key: Key<T>): T | undefined {
    if (key.propagate) return this.carried.baggage.find(([name]) => name === key.name)?.[1] as T;
    const root = this.#root;
    return (root.#values?.has(key.id)
      ? root.#values.get(key.id)
      : root.#source.provide?.(key)) as T;
  }

  set<T>(key: Key<T>, value: T): void {
    if (!key.propagate) return void (this.#root.#values ??= new Map()).set(key.id, value);
    const others = this.carried.baggage.filter(([name]) => name !== key.name);
    this.carried.baggage = [[key.name, String(value)], ...others];
  }

  with(changes: ContextChanges): Context {
    return new Flow(undefined, changes, this);
  }
}
