/**
 * One connection, its queue and its state: all of a Client, and one member of a pool.
 *
 * It has two states:
 * - `#state` is the lifecycle that users see. Only `#move` changes it, by the table in states.ts.
 * - `#link` is the socket's. Only this class changes it; a connection asks by calling `closed`.
 *
 *       none ─#startDial→ dialling ─#open→ open ─#retire→ retiring
 *         ↑─────#endDial─────┘              │                │
 *         ↑──────────────closed─────────────┴────────────────┘
 *
 * Whenever `changed` has returned, these hold:
 * - An exchange is in the queue or on the connection, never both, and they start in queue order.
 * - If the queue has an exchange, a dial is under way or the connection is in use. If it has none,
 *   no dial is under way.
 * - "idle" and "destroyed" have no link, and "destroyed" has no exchange and no timer.
 * - The socket keeps the process alive only while an exchange waits for the peer.
 *
 * Anything that happens is first recorded, and then `changed` takes one step at a time until none
 * is left. Listeners and receivers may call back in at any step, so no step relies on what was true
 * before it called one.
 */
import { messageOf } from "../../pipeline/messages/client_error.ts";
import { DeadlineTimer } from "../../pipeline/util/deadline_timer.ts";
import type { Connection, ConnectionHost } from "../connection.ts";
import { errorFor, Fault } from "../errors.ts";
import type { Exchange } from "../exchange/exchange.ts";
import { Http1Connection } from "../http1/connection.ts";
import { dial, type Purpose } from "../net/dial.ts";
import type { OriginRoute } from "../net/origin_route.ts";
import { type ClientState, type Move, transition } from "../states.ts";
import type { ClientStats } from "../types.ts";
import { ConnectDeadline, connectTimeout } from "./connect_deadline.ts";
import { Queue, queueFull } from "./queue.ts";
import type { Observer, Scheduler } from "./scheduler.ts";
import { StarvationGuard } from "./starvation_guard.ts";

export interface MachineOwner extends Observer {
  /** If given, it gets back what an open connection cannot start, so that another one can. */
  reclaim?(exchanges: Exchange[]): void;
}

type Link = { readonly state: "none" } | DiallingLink | OpenLink;

interface DiallingLink {
  readonly state: "dialling";
  readonly controller: AbortController;
}

interface OpenLink {
  /** It is retiring while we close it for being unused, too old or of the wrong kind. */
  state: "open" | "retiring";
  readonly connection: Connection;
  readonly purpose: Purpose;
  /** When it is too old for another request, and when it has been unused too long. */
  readonly agedAt: number;
  idleUntil: number;
  keepsProcess: boolean;
}

const NO_LINK: Link = { state: "none" };
// A server that is reloading says GOAWAY on the connections that its old process has accepted. The
// next dial reaches the new process, so one that turns this many away in a row serves nobody.
const MAX_DIALS = 4;

export class ConnectionMachine implements Scheduler, ConnectionHost {
  readonly route: OriginRoute;
  readonly deadlineTimer: DeadlineTimer = new DeadlineTimer((now) => this.#expire(now));

  readonly #owner: MachineOwner;
  readonly #queue = new Queue(() => this.changed());
  readonly #starvation: StarvationGuard;
  readonly #connectDeadline: ConnectDeadline;
  readonly #done = Promise.withResolvers<void>();
  #state: ClientState = "idle";
  #link = NO_LINK;
  /** Keeps `changed` from running inside itself. */
  #stepping = false;

  constructor(route: OriginRoute, owner: MachineOwner) {
    this.route = route;
    this.#owner = owner;
    this.#connectDeadline = new ConnectDeadline(
      route.settings.limits.connectTimeout,
      this.deadlineTimer,
    );
    this.#starvation = new StarvationGuard(
      route.settings.starvationTimeout,
      () => this.#starving(),
      () => this.stalledAt,
    );
  }

  get state(): ClientState {
    return this.#state;
  }

  get origins(): string[] {
    return [this.route.origin];
  }

  get finished(): boolean {
    return this.#state === "destroyed";
  }

  get connection(): Connection | undefined {
    return this.#opened?.connection;
  }

  get #opened(): OpenLink | undefined {
    const link = this.#link;
    return link.state === "open" || link.state === "retiring" ? link : undefined;
  }

  get #dialling(): boolean {
    return this.#link.state === "dialling";
  }

  /** How many exchanges it has, sent or not. */
  get load(): number {
    return this.#queue.size + (this.connection?.running ?? 0);
  }

  get stalledAt(): number {
    return this.connection?.stalledAt ?? Infinity;
  }

  get stats(): ClientStats {
    const connected = this.connection ? 1 : 0;
    const running = this.connection?.running ?? 0;
    const free = running === 0 ? connected : 0;
    return {
      connected,
      connecting: this.#dialling ? 1 : 0,
      free,
      queued: this.#queue.size,
      running,
    };
  }

  hasRoom(): boolean {
    if (!this.connection) return this.#queue.size < this.route.settings.pipelining;
    return this.#queue.size === 0 && this.connection.hasRoom;
  }

  /** Whether the open connection would start this exchange now. */
  accepts(exchange: Exchange): boolean {
    const link = this.#opened;
    if (!link?.connection.accepts(exchange)) return false;
    const { forward, settings } = this.route;
    const dialledApart = forward !== undefined || settings.protocol === "h2";
    if (dialledApart && exchange.request.tunnel !== (link.purpose === "tunnel")) return false;
    // The clock is read, since a caller that blocked the thread has kept the timer from running.
    return exchange.queuedAt < Math.min(link.agedAt, link.idleUntil);
  }

  submit(exchange: Exchange): void {
    const { maxQueue } = this.route.settings;
    if (!this.#owner.reclaim && this.#queue.size >= maxQueue && !this.hasRoom()) {
      return exchange.fail(queueFull(maxQueue));
    }
    this.#queue.push(exchange);
    this.#connectDeadline.join(exchange);
    this.changed();
  }

  /** Gives up the exchanges that wait for its dial and pass a test. `changed` must follow. */
  withdraw(test: (exchange: Exchange) => boolean): Exchange[] {
    return this.#dialling ? this.#queue.take(test) : [];
  }

  close(): Promise<void> {
    if (this.#state !== "destroyed" && this.#state !== "processing.closing") this.#move("close");
    this.changed();
    return this.#done.promise;
  }

  destroy(reason: unknown): void {
    if (this.#state === "destroyed") return;
    this.#move("destroy", reason);
  }

  requeue(exchanges: Exchange[]): void {
    for (const exchange of exchanges) exchange.await(undefined);
    // A pool can give it another connection, and leave this one to the requests that it suits.
    if (this.#owner.reclaim && exchanges.some(({ needsHttp1 }) => needsHttp1)) {
      this.#owner.reclaim(exchanges);
    } else this.#queue.prepend(exchanges);
  }

  closed(connection: Connection, reason: unknown): void {
    // One whose dial was given up on.
    if (connection !== this.connection) return;
    const move = this.#link.state === "retiring" ? "keepAliveTimeout" : "socketLost";
    const stepping = this.#stepping;
    this.#link = NO_LINK;
    // No redial until this loss has been told in full.
    this.#stepping = true;
    if (this.#state !== "destroyed") this.#move(move);
    this.#owner.event("disconnect", this.route.origin, errorFor(reason, this.route.origin, true));
    this.#stepping = stepping;
    this.changed();
  }

  changed(): void {
    if (this.#stepping) return;
    this.#stepping = true;
    try {
      while (this.#step());
    } finally {
      this.#stepping = false;
    }
    this.#owner.changed(this.route.origin);
    // After the owner, who may have had the next request ready.
    const load = this.load;
    const active = load > 0 && this.stalledAt === Infinity;
    const link = this.#opened;
    if (link && link.keepsProcess !== active) {
      link.connection.keepProcess(link.keepsProcess = active);
    }
    const waits = load > 1 && (this.#queue.size > 0 || !this.connection?.multiplexed);
    this.#starvation.update(waits || this.#state === "processing.closing");
  }

  /** What waits behind an unread body; or else that body itself, if it holds up `close`. */
  #starving(): Exchange[] {
    const waiting = [...this.connection?.blocked ?? [], ...this.#queue.toArray()];
    const holdsClose = waiting.length === 0 && this.#state === "processing.closing";
    return holdsClose ? [...this.connection?.exchanges ?? []] : waiting;
  }

  /** Does the next thing that is due. False if there is none. */
  #step(): boolean {
    const state = this.#state;
    const link = this.#opened;
    const next = this.#queue.first;
    if (state === "destroyed") return false;
    if (state === "processing.closing" && this.load === 0) return this.#move("done");
    if (this.#dialling) return next ? false : this.#endDial();
    if (!link) return next ? this.#startDial(purposeOf(next)) : false;
    const { connection } = link;
    if (state === "processing.running" && connection.uploading) return this.#move("needDrain");
    if (state === "processing.busy" && !connection.uploading) return this.#move("drainComplete");

    if (next && this.accepts(next)) {
      if (state === "pending") return this.#move("process");
      link.idleUntil = Infinity;
      connection.start(this.#queue.remove(next));
      return true;
    }
    if (connection.running > 0) {
      if (!next || !this.#owner.reclaim) return false;
      this.#owner.reclaim(this.#queue.take());
      return true;
    }
    if (state === "processing.running") return this.#move("keepalive");
    if (next || connection.keepAlive === 0) return this.#retire(link);
    if (link.idleUntil === Infinity) {
      link.idleUntil = Math.min(performance.now() + connection.keepAlive, link.agedAt);
      this.deadlineTimer.wake(link.idleUntil);
    }
    return false;
  }

  #move(move: Move, reason?: unknown): true {
    const previous = this.#state;
    const state = this.#state = transition(previous, move, this.#queue.size > 0);
    if (state !== previous) this.#owner.state?.(state, previous);
    if (state === "destroyed") this.#dismantle(reason);
    return true;
  }

  #dismantle(reason: unknown): void {
    this.deadlineTimer.stop();
    this.#starvation.update(false);
    this.#abortDial();
    this.connection?.close(reason);
    for (const exchange of this.#queue.take()) exchange.fail(reason);
    this.#done.resolve();
  }

  /** Closes a connection that has nothing on it. */
  #retire(link: OpenLink): true {
    link.state = "retiring";
    link.connection.close();
    return true;
  }

  #startDial(purpose: Purpose): true {
    const link = this.#link = { state: "dialling", controller: new AbortController() };
    this.#connectDeadline.dial();
    this.#open(purpose, link.controller.signal).catch((error) => {
      if (this.#link !== link) return;
      const fault = error instanceof Fault
        ? error
        : new Fault("CONNECT_FAILED", messageOf(error), error);
      this.#failDial(this.#queue.take(), () => fault);
    });
    return this.#move("connect");
  }

  async #open(purpose: Purpose, signal: AbortSignal, dials = 1): Promise<void> {
    const { socket, h2 } = await dial(this.route, purpose, signal);
    const connection = h2
      ? await (await import("../http2/connection.ts")).openHttp2(socket, this, signal)
      : new Http1Connection(socket, this);
    if (!connection) return await this.#open("http/1.1", signal, dials);
    if (signal.aborted || !connection.hasRoom) {
      connection.close();
      if (!signal.aborted && dials < MAX_DIALS) return await this.#open(purpose, signal, dials + 1);
      throw new Fault("CONNECT_FAILED", `it went away before it took any request, ${dials} times`);
    }
    const agedAt = performance.now() + this.route.settings.maxConnectionAge;
    this.#link = {
      state: "open",
      connection,
      purpose,
      agedAt,
      idleUntil: Infinity,
      keepsProcess: true,
    };
    this.#connectDeadline.reset();
    this.#owner.event("connect", this.route.origin);
    this.changed();
  }

  #abortDial(): void {
    const link = this.#link;
    if (link.state !== "dialling") return;
    this.#link = NO_LINK;
    link.controller.abort();
  }

  #endDial(): true {
    this.#abortDial();
    if (this.#queue.size === 0) this.#connectDeadline.reset();
    return this.#move("dialFailed");
  }

  #failDial(victims: Exchange[], faultOf: (exchange: Exchange) => Fault): void {
    const { origin } = this.route;
    this.#stepping = true;
    this.#endDial();
    this.#owner.event("connectionerror", origin, faultOf(victims[0]!).toError(origin, false));
    this.#stepping = false;
    for (const exchange of victims) exchange.unreachable(faultOf(exchange));
    this.changed();
  }

  /** Acts on every deadline that has passed, and returns the next. */
  #expire(now: number): number {
    if (this.#dialling) return this.#expireDial(now);
    const running = () => [...this.connection?.exchanges ?? []];
    for (const exchange of running()) if (exchange.deadline <= now) exchange.fail(exchange.overdue);
    if (this.#opened && this.#opened.idleUntil <= now) this.#retire(this.#opened);
    const idleUntil = this.#opened?.idleUntil ?? Infinity;
    return running().reduce((next, { deadline }) => Math.min(next, deadline), idleUntil);
  }

  #expireDial(now: number): number {
    const connectDeadline = this.#connectDeadline;
    const late = this.#queue.take((exchange) => connectDeadline.deadline(exchange) <= now);
    // One impatient request does not end a dial that others wait for.
    if (late.length > 0 && (this.#queue.size === 0 || connectDeadline.isStale(now))) {
      this.#failDial(late, connectTimeout);
    } else {
      for (const exchange of late) exchange.unreachable(connectTimeout(exchange));
      this.changed();
    }
    const deadlines = this.#dialling ? this.#queue.toArray().map(connectDeadline.deadline) : [];
    return deadlines.reduce((a, b) => Math.min(a, b), Infinity);
  }
}

function purposeOf({ request, needsHttp1 }: Exchange): Purpose {
  return request.tunnel ? "tunnel" : needsHttp1 ? "http/1.1" : "any";
}
