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
  /** That span's state. It counts only beside `traceparent`. */
  tracestate?: string;
  /** The pattern of the mounts above, which a route's pattern goes on from. */
  mount?: string;
  /** What those mounts have taken off the path. */
  mountPath?: string;
}

// A brand, not `instanceof`: the CLI and an app may each have a copy of this package.
const FLOW: unique symbol = Symbol.for("bulkhead.flow");
const NOWHERE: Deno.NetAddr = Object.freeze({ transport: "tcp", hostname: "0.0.0.0", port: 0 });
const EMPTY: Record<string, never> = Object.freeze({});

/**
 * The one implementation of Context. Making one costs a single object; the rest waits to be read.
 *
 * The root holds all that is shared. `with` makes a view, which holds only its changes and asks its
 * parent for the rest. So a `timeout` narrows the deadline below it, and leaves the one above alone.
 *
 * One record, `Carried`, is what travels. It starts as the request's headers, but parsing those would
 * cost every request, and most never ask. That, and the views, give four ways to read it:
 *
 * | Member           | Is                                      | Exists because                                   |
 * | ---------------- | --------------------------------------- | ------------------------------------------------ |
 * | `carried`        | the root's record, parsed at first read | layers change it for the whole flow              |
 * | `outgoing`       | a copy, with a view's deadline and span | a call must send those of the view that makes it |
 * | `handover`       | `outgoing`, if the headers are outdated | a Worker that gets the headers can parse them    |
 * | `knownRequestId` | the id, if it has been parsed or set    | a log line must not cause the parse              |
 *
 * Frameworks treat a handler's second argument as theirs. So a flow has no fields of its own, takes
 * any that is assigned to it, and works through an object that inherits from it.
 */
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
  #points: TracePoint[] | undefined;

  static {
    // A getter alone would make the assignment throw, also on an object that inherits from a flow.
    for (const name of Object.getOwnPropertyNames(this.prototype)) {
      const { get, set } = Object.getOwnPropertyDescriptor(this.prototype, name)!;
      if (!get || set) continue;
      Object.defineProperty(this.prototype, name, {
        set(value) {
          const field = { value, writable: true, enumerable: true, configurable: true };
          Object.defineProperty(this, name, field);
        },
      });
    }
  }

  constructor(input: unknown, source: Source = EMPTY, parent?: Flow) {
    this.#input = input;
    this.#source = source;
    this.#parent = parent;
    this.#root = parent ? parent.#root : this;
    if (parent) this.#points = parent.#points;
    else if (source !== EMPTY) this.#span = activeTraceparent();
  }

  /** The flow that `receiver` is or inherits from: private fields are not inherited. */
  static #own(receiver: object): Flow {
    return #root in receiver ? receiver : Flow.#own(Object.getPrototypeOf(receiver));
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

  // Context: what users see.

  get signal(): AbortSignal {
    const flow = Flow.#own(this);
    if (flow.#signal) return flow.#signal;
    if (!flow.#parent && flow.#input instanceof Request && isServeInfo(flow.#source)) {
      return flow.#signal = servedSignal(flow.#input, flow.#source);
    }
    const own = flow.#source.signal;
    const above = flow.#parent?.signal ??
      (flow.#input instanceof Request ? flow.#input.signal : undefined);
    return flow.#signal = own && above && own !== above
      ? AbortSignal.any([own, above])
      : own ?? above ?? new AbortController().signal;
  }

  get remoteAddr(): Deno.Addr {
    const flow = Flow.#own(this);
    return flow.#source.remoteAddr ?? flow.#parent?.remoteAddr ?? NOWHERE;
  }

  get completed(): Promise<void> {
    const root = Flow.#own(this).#root;
    return root.#completed ??= root.#source.completed ?? endOf(() => root.#result);
  }

  get params(): Record<string, string> {
    const flow = Flow.#own(this);
    return flow.#source.params ?? flow.#parent?.params ?? EMPTY;
  }

  get config(): Readonly<Record<string, unknown>> {
    return Flow.#own(this).#root.#source.config ?? EMPTY;
  }

  get deadline(): number | undefined {
    const flow = Flow.#own(this);
    const own = flow.#source.deadline;
    const above = flow.#parent ? flow.#parent.deadline : this.carried.deadline;
    return own === undefined || above === undefined ? own ?? above : Math.min(own, above);
  }

  get requestId(): string | undefined {
    return this.carried.requestId;
  }

  get waitUntil(): (promise: Promise<unknown>) => void {
    return (promise) => Flow.#own(this).#waitUntil(promise);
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
    const root = Flow.#own(this).#root;
    return (root.#values?.has(key.id)
      ? root.#values.get(key.id)
      : root.#source.provide?.(key)) as T;
  }

  set<T>(key: Key<T>, value: T): void {
    if (!key.propagate) {
      return void (Flow.#own(this).#root.#values ??= new Map()).set(key.id, value);
    }
    checkBaggage(key.name, String(value));
    const others = this.carried.baggage.filter(([name]) => name !== key.name);
    this.carried.baggage = [[key.name, String(value)], ...others];
  }

  with(changes: ViewChanges): Flow {
    return new Flow(undefined, changes, Flow.#own(this));
  }

  // What travels: see the table above.

  /** What travels, for layers to read and change. It starts as what the request brought. */
  get carried(): Carried {
    const root = Flow.#own(this).#root;
    return root.#carried ??= root.#source.carried ?? root.#readCarried();
  }

  #readCarried(): Carried {
    const input = this.#input;
    const carried = input instanceof Request ? readCarried(input.headers) : { baggage: [] };
    return this.#span ? { ...carried, traceparent: this.#span } : carried;
  }

  /** What travels from this view of the flow. */
  get outgoing(): Carried {
    const { deadline, traceparent } = this;
    return { ...this.carried, deadline, traceparent, tracestate: Flow.#own(this).#tracestate };
  }

  get traceparent(): string | undefined {
    const flow = Flow.#own(this);
    return flow.#source.traceparent ??
      (flow.#parent ? flow.#parent.traceparent : this.carried.traceparent);
  }

  get #tracestate(): string | undefined {
    if (this.#source.traceparent) return this.#source.tracestate;
    return this.#parent ? this.#parent.#tracestate : this.carried.tracestate;
  }

  /** What must go to a Worker beside the request: nothing, while its headers still say it all. */
  get handover(): Carried | undefined {
    const flow = Flow.#own(this);
    const root = flow.#root;
    return root.#carried || root.#source.carried || root.#span || flow.#narrowed
      ? this.outgoing
      : undefined;
  }

  get #narrowed(): boolean {
    return this.#source.deadline !== undefined || this.#source.traceparent !== undefined ||
      (this.#parent !== undefined && this.#parent.#narrowed);
  }

  /** The id if something has read or set it. Unlike `requestId`, this never reads the request. */
  get knownRequestId(): string | undefined {
    const flow = Flow.#own(this);
    return (flow.#root.#carried ?? flow.#root.#source.carried)?.requestId;
  }

  // Who runs the flow: a server, or else the first Transport.

  /** Whether a server started this flow, as opposed to a caller. */
  get served(): boolean {
    return "completed" in Flow.#own(this).#root.#source;
  }

  /** Whether the Transport that keeps `background` is the first that this flow has met. */
  startsAt(background: Set<Promise<unknown>>): boolean {
    const flow = Flow.#own(this);
    return !flow.#parent && (flow.#background ?? background) === background && !this.served;
  }

  /** Runs the flow in a server's stead: `completed` follows it, and `background` is kept. */
  run<In, Out>(
    handler: Handler<In, Out>,
    input: In,
    background: Set<Promise<unknown>>,
  ): Promise<Out> {
    const flow = Flow.#own(this);
    flow.#background = background;
    flow.#completed = undefined;
    return flow.#result = call(handler, input, this);
  }

  /** Has a layer's headers put on the response that the server will make of a thrown error. */
  onErrorResponse(edit: (headers: Headers) => void): void {
    (Flow.#own(this).#root.#errorEdits ??= []).push(edit);
  }

  /** For a server: gives the response that it made of a thrown error the layers' headers. */
  stamp(response: Response): Response {
    for (const edit of Flow.#own(this).#root.#errorEdits ?? []) edit(response.headers);
    return response;
  }

  // Where the flow has been, for the layers that report or decide by it.

  /** The message that the flow began with, before any layer or mount changed it. */
  get original(): unknown {
    return Flow.#own(this).#root.#input;
  }

  get mount(): string {
    const flow = Flow.#own(this);
    return flow.#source.mount ?? flow.#parent?.mount ?? "";
  }

  get mountPath(): string {
    const flow = Flow.#own(this);
    return flow.#source.mountPath ?? flow.#parent?.mountPath ?? "";
  }

  /** The pattern of the route that matched, for the layers above: a label with few values. */
  get routePattern(): string | undefined {
    return Flow.#own(this).#root.#route;
  }

  set routePattern(pattern: string | undefined) {
    Flow.#own(this).#root.#route = pattern;
  }

  /** Where layers record their passage, while a trace is on. */
  get tracePoints(): TracePoint[] | undefined {
    return Flow.#own(this).#points;
  }

  set tracePoints(points: TracePoint[] | undefined) {
    Flow.#own(this).#points = points;
  }

  /** How often the flow has reached users' code as its target, as opposed to a Transport. */
  get handlers(): number {
    return Flow.#own(this).#root.#handlers;
  }

  countHandler(): void {
    Flow.#own(this).#root.#handlers++;
  }
}
