/** The door of a client: it lets calls in while the client is open, and says when to send more. */
import type { Timeouts } from "../pipeline/fetch.ts";
import { foreignOrigin, invalidRequest } from "../pipeline/messages/client_error.ts";
import { Fault } from "./errors.ts";
import type { Emit } from "./events.ts";
import type { Call } from "./exchange/call.ts";
import { Exchange, type Receiver } from "./exchange/exchange.ts";
import { type ClientSettings, limitsOf, settingsElsewhere } from "./options.ts";
import { OriginTable } from "./scheduling/origin_table.ts";
import { type Observer, type Scheduler, sumStats } from "./scheduling/scheduler.ts";
import type { ClientStats } from "./types.ts";

/**
 * What makes one client class differ from the next.
 *
 * @internal
 */
export interface DispatcherParts {
  /** Where a path goes. Without it, a call goes wherever its URL says. */
  origin: string | undefined;
  settings: ClientSettings;
  build(observer: Observer): Scheduler;
}

export class CallGate {
  readonly #origin: string | undefined;
  readonly #settings: ClientSettings;
  readonly #observer: Observer;
  readonly #scheduler: Scheduler;
  /** For redirects that lead away from the client's own origins. */
  #elsewhere: OriginTable | undefined;
  /** The origins for which a `dispatch` has returned false. */
  readonly #full = new Set<string>();
  #closed: Promise<void> | undefined;
  #destroyed = false;

  constructor({ origin, settings, build }: DispatcherParts, emit: Emit) {
    this.#origin = origin;
    this.#settings = settings;
    this.#observer = {
      event: (type, origin, error) => emit(type, { origin, error }),
      state: (state, previous) => emit("statechange", { state, previous }),
      changed: (origin) => {
        if (this.#full.size === 0 || this.#closed) return;
        const key = this.#origin ?? origin;
        if (!this.#full.has(key) || !this.#scheduler.hasRoom(key)) return;
        this.#full.delete(key);
        emit("drain", { origin, error: undefined });
      },
    };
    this.#scheduler = build(this.#observer);
  }

  get stats(): ClientStats {
    return sumStats(this.#schedulers);
  }

  /** Whether a URL may name this origin. */
  readonly serves = (origin: string): boolean =>
    this.#origin === undefined || origin === this.#origin ||
    this.#scheduler.origins.includes(origin);

  /** Throws if the call is invalid. Any other failure goes to the receiver. */
  submit(call: Call, timeouts: Timeouts, receiver: Receiver, redirected = false): void {
    const origin = call.origin ?? this.#origin;
    if (origin === undefined) throw invalidRequest("an Agent needs an absolute URL or an origin");
    const own = this.serves(origin);
    if (!own && !redirected) throw foreignOrigin(origin, this.#origin!);
    const limits = limitsOf(timeouts, this.#settings.limits);
    const exchange = new Exchange(origin, call.request, limits, receiver);
    exchange.triedUpstreams = call.triedUpstreams;
    exchange.follow(call.signal);
    exchange.follow(call.contextSignal);
    exchange.begin();
    if (exchange.settled) return;
    if (this.#closed) return exchange.fail(this.#refusal);
    exchange.queuedAt = performance.now();
    if (own) return this.#scheduler.submit(exchange);
    this.#elsewhere ??= new OriginTable(settingsElsewhere(this.#settings), this.#observer);
    this.#elsewhere.submit(exchange);
  }

  /** Whether another request could start at once. If not, "drain" will say when. */
  hasRoom(named: string | undefined): boolean {
    if (this.#closed) return false;
    const origin = this.#origin ?? named;
    if (origin === undefined || this.#scheduler.hasRoom(origin)) return true;
    this.#full.add(origin);
    return false;
  }

  close(): Promise<void> {
    return this.#end((scheduler) => scheduler.close());
  }

  destroy(reason: unknown = DESTROYED): Promise<void> {
    this.#destroyed = true;
    return this.#end((scheduler) => (scheduler.destroy(reason), scheduler.close()));
  }

  #end(end: (scheduler: Scheduler) => Promise<void>): Promise<void> {
    // Set first: a listener that is called on the way must find the door shut.
    const { promise, resolve } = Promise.withResolvers<void>();
    this.#closed ??= promise;
    Promise.all(this.#schedulers.map(end)).then(() => resolve());
    return this.#closed;
  }

  get #schedulers(): Scheduler[] {
    return this.#elsewhere ? [this.#scheduler, this.#elsewhere] : [this.#scheduler];
  }

  get #refusal(): Fault {
    if (this.#destroyed) return DESTROYED;
    return this.#schedulers.every((scheduler) => scheduler.finished)
      ? new Fault("CLIENT_DESTROYED", "the client has been closed")
      : new Fault("CLIENT_CLOSED", "the client is closing");
  }
}

const DESTROYED = /* @__PURE__ */ new Fault("CLIENT_DESTROYED", "the client has been destroyed");
