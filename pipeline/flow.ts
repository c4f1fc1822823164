import type { Context, ContextChanges, ContextInit } from "./context.ts";
import type { Key } from "./key.ts";
import { endOf, isServeInfo, report, servedSignal } from "./standalone.ts";
import { call } from "./target.ts";
import { type Carried, checkBaggage, readCarried } from "./telemetry/carried.ts";
import { activeTraceparent } from "./telemetry/otel.ts";
import type { Handler, TracePoint } from "./types.ts";
import { show } from "./util/options.ts";

/** A server's side of a flow. Each part is read only when the flow's own is. */
export interface Source extends ContextInit {
  /** What the other thread had already worked out. */
  readonly carried?: Carried | undefined;
  /** Values under local keys that the server provides. */
  provide?(key: Key<unknown>): unknown;
}

/** What the package's own layers can change in a view, beyond what users can. */
export interface ViewChanges extends ContextChanges {
  /** The span that the part below runs in. */
  traceparent?: string;
  /** The pattern of the mounts above, which a route's pattern goes on from. */
  mount?: string;
}

// A brand, not `instanceof`: the CLI and an app may each have a copy of this package.
const FLOW: unique symbol = Symbol.for("bulkhead.flow");
const NOWHERE: Deno.NetAddr = Object.freeze({ transport: "tcp", hostname: "0.0.0.0", port: 0 });
const EMPTY: Record<string, never> = Object.freeze({});

/** The one implementation of Context. Making one costs a single object; the rest waits to be read. */
export class Flow implements Context {
  readonly #input: unknown;
  readonly #source: Source & ViewChanges;
  readonly #parent: Flow | undefined;
  readonly #root: Flow;
  #signal: AbortSignal | undefined;
  #values: Map<symbol, unknown> | undefined;
  #carried: Carried | undefined;
  /** The span of `Deno.serve`, taken at once: later another request's may be the active one. */
  readonly #span: string | undefined;
  #route: string | undefined;
  #handlers = 0;
  #errorEdits: ((headers: Headers) => void)[] | undefined;
  #result: Promise<unknown> | undefined;
  #completed: Promise<void> | undefined;
  #background: Set<Promise<unknown>> | undefined;
  /** Where layers record their passage, while a trace is on. */
  points: TracePoint[] | undefined;

  constructor(input: unknown, source: Source = EMPTY, parent?: Flow) {
    this.#input = input;
    this.#source = source;
    this.#parent = parent;
    this.#root = parent ? parent.#root : this;
    if (parent) this.points = parent.points;
    else if (source !== EMPTY) this.#span = activeTraceparent();
  }

  /** The flow that `init` is, or else a new one. */
  static from(input: unknown, init?: ContextInit): Flow {
    return init && FLOW in init ? init as Flow : new Flow(input, init);
  }

  /** Refuses a context made with `{ ...context }`, which the types allow but which is empty. */
  static check(context: Context): Context {
    if (FLOW in Object(context)) return context;
    throw new TypeError(
      `Cannot call next: got ${show(context)}, wanted the context or a view from context.with()`,
    );
  }

  get [FLOW](): true {
    return true;
  }

  get signal(): AbortSignal {
    if (this.#signal) return this.#signal;
    if (!this.#parent && this.#input instanceof Request && isServeInfo(this.#source)) {
      return this.#signal = servedSignal(this.#input, this.#source);
    }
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
    const root = this.#root;
    return root.#completed ??= root.#source.completed ?? endOf(() => root.#result);
  }

  /** Whether a server started this flow, as opposed to a caller. */
  get served(): boolean {
    return "completed" in this.#root.#source;
  }

  /** Whether the Transport that keeps `background` is the first that this flow has met. */
  startsAt(background: Set<Promise<unknown>>): boolean {
    return !this.#parent && (this.#background ?? background) === background && !this.served;
  }

  /** Runs the flow in a server's stead: `completed` follows it, and `background` is kept. */
  run<In, Out>(
    handler: Handler<In, Out>,
    input: In,
    background: Set<Promise<unknown>>,
  ): Promise<Out> {
    this.#background = background;
    this.#completed = undefined;
    return this.#result = call(handler, input, this);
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

  get requestId(): string | undefined {
    return this.carried.requestId;
  }

  /** The id if something has read or set it. Unlike `requestId`, this never reads the request. */
  get knownRequestId(): string | undefined {
    return (this.#root.#carried ?? this.#root.#source.carried)?.requestId;
  }

  get traceparent(): string | undefined {
    return this.#source.traceparent ??
      (this.#parent ? this.#parent.traceparent : this.carried.traceparent);
  }

  get mount(): string {
    return this.#source.mount ?? this.#parent?.mount ?? "";
  }

  /** The pattern of the route that matched, for the layers above: a label with few values. */
  get route(): string | undefined {
    return this.#root.#route;
  }

  set route(pattern: string | undefined) {
    this.#root.#route = pattern;
  }

  /** The message that the flow began with, before any layer or mount changed it. */
  get original(): unknown {
    return this.#root.#input;
  }

  /** How often the flow has reached users' code as its target, as opposed to a Transport. */
  get handlers(): number {
    return this.#root.#handlers;
  }

  countHandler(): void {
    this.#root.#handlers++;
  }

  /** What travels, for layers to read and change. It starts as what the request brought. */
  get carried(): Carried {
    const root = this.#root;
    return root.#carried ??= root.#source.carried ?? root.#readCarried();
  }

  #readCarried(): Carried {
    const input = this.#input;
    const carried = input instanceof Request ? readCarried(input.headers) : { baggage: [] };
    return this.#span ? { ...carried, traceparent: this.#span } : carried;
  }

  /** What travels from this view of the flow. */
  get outgoing(): Carried {
    return { ...this.carried, deadline: this.deadline, traceparent: this.traceparent };
  }

  /** What must go to a Worker beside the request: nothing, while its headers still say it all. */
  get handover(): Carried | undefined {
    const root = this.#root;
    return root.#carried || root.#source.carried || root.#span || this.#narrowed
      ? this.outgoing
      : undefined;
  }

  get #narrowed(): boolean {
    return this.#source.deadline !== undefined || this.#source.traceparent !== undefined ||
      (this.#parent !== undefined && this.#parent.#narrowed);
  }

  /** Has a layer's headers put on the response that the server will make of a thrown error. */
  onErrorResponse(edit: (headers: Headers) => void): void {
    (this.#root.#errorEdits ??= []).push(edit);
  }

  /** For a server: gives the response that it made of a thrown error the layers' headers. */
  stamp(response: Response): Response {
    for (const edit of this.#root.#errorEdits ?? []) edit(response.headers);
    return response;
  }

  get waitUntil(): (promise: Promise<unknown>) => void {
    return (promise) => this.#waitUntil(promise);
  }

  #waitUntil(promise: Promise<unknown>): void {
    const root = this.#root;
    if (root.#source.waitUntil) return root.#source.waitUntil(promise);
    const settled: Promise<unknown> = Promise.resolve(promise)
      .catch((error) => report("A promise given to waitUntil failed", error))
      .finally(() => root.#background?.delete(settled));
    root.#background?.add(settled);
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
    checkBaggage(key.name, String(value));
    const others = this.carried.baggage.filter(([name]) => name !== key.name);
    this.carried.baggage = [[key.name, String(value)], ...others];
  }

  with(changes: ViewChanges): Flow {
    return new Flow(undefined, changes, this);
  }
}
