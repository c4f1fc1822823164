/**
 * The connections to one origin, behind one queue: all of a Pool, and one member of an Agent or a
 * BalancedPool.
 *
 * A request waits here, not behind a connection that may be slow, and a ConnectionMachine exists
 * only while it has a socket or a request.
 */
import type { Exchange } from "../exchange/exchange.ts";
import type { OriginRoute } from "../net/origin_route.ts";
import type { ClientStats } from "../types.ts";
import { ConnectionMachine } from "./connection_machine.ts";
import { Queue, queueFull } from "./queue.ts";
import { type Observer, type Scheduler, sumStats } from "./scheduler.ts";
import { StarvationGuard } from "./starvation_guard.ts";

interface PooledConnection {
  readonly machine: ConnectionMachine;
  /** Whether it is in `#unused`, in `#sharing`, or in neither, since it can take no request. */
  state: "unused" | "sharing" | "full";
  /** Its part of `#placed`. */
  load: number;
}

export class OriginPool implements Scheduler {
  readonly route: OriginRoute;

  readonly #observer: Observer;
  readonly #queue = new Queue(() => this.#changed());
  readonly #members = new Set<PooledConnection>();
  /** Open, with no request. The last to come is the first to go, so that spare ones time out. */
  readonly #unused: PooledConnection[] = [];
  /** In use, with room for more. */
  readonly #sharing = new Set<PooledConnection>();
  readonly #starvation: StarvationGuard;
  #done: PromiseWithResolvers<void> | undefined;
  /** A dial that may turn out to be HTTP/2. Requests join it, since one connection would do. */
  #scout: ConnectionMachine | undefined;
  #mayMultiplex: boolean;
  #placed = 0;
  #placing = false;
  #closing = false;

  constructor(route: OriginRoute, observer: Observer) {
    const { protocol, starvationTimeout } = route.settings;
    this.route = route;
    this.#observer = observer;
    this.#mayMultiplex = protocol === "h2" || (protocol === "auto" && route.secure);
    this.#starvation = new StarvationGuard(
      starvationTimeout,
      () => this.#queue.size > 0 ? this.#queue.toArray() : this.#running(),
      () => this.#stalledAt(),
    );
  }

  get origins(): string[] {
    return [this.route.origin];
  }

  get stats(): ClientStats {
    return sumStats([...this.#members].map(({ machine }) => machine), this.#queue.size);
  }

  /** How many exchanges it has, sent or not. */
  get load(): number {
    return this.#queue.size + this.#placed;
  }

  /** Whether it has neither a socket nor a request. */
  get empty(): boolean {
    return this.#members.size === 0 && this.#queue.size === 0;
  }

  get finished(): boolean {
    return this.#closing && this.empty;
  }

  hasRoom(): boolean {
    return this.#queue.size === 0 &&
      (this.#unused.length > 0 || this.#sharing.size > 0 || this.#mayDial);
  }

  submit(exchange: Exchange): void {
    const { maxQueue } = this.route.settings;
    this.#queue.push(exchange);
    this.#changed();
    if (this.#queue.size > maxQueue && exchange.holder === this.#queue) {
      exchange.fail(queueFull(maxQueue));
    }
  }

  /** Gives up the waiting exchanges that pass a test, so that they can go elsewhere. */
  withdraw(test: (exchange: Exchange) => boolean): Exchange[] {
    return this.#queue.take(test);
  }

  /** The same, with those that wait for a dial. A dial that nobody waits for then ends. */
  withdrawUnsent(test: (exchange: Exchange) => boolean): Exchange[] {
    const machines = [...this.#members].map(({ machine }) => machine);
    const taken = [
      ...machines.flatMap((machine) => machine.withdraw(test)),
      ...this.withdraw(test),
    ];
    for (const machine of machines) machine.changed();
    return taken;
  }

  close(): Promise<void> {
    this.#closing = true;
    const { promise } = this.#done ??= Promise.withResolvers<void>();
    this.#changed();
    return promise;
  }

  destroy(reason: unknown): void {
    this.#closing = true;
    const waiting = this.#queue.take();
    const members = [...this.#members];
    // Emptied first, so that no member is taken for unused and closed as if in good order.
    for (const member of members) this.#forget(member);
    for (const { machine } of members) machine.destroy(reason);
    for (const exchange of waiting) exchange.fail(reason);
    this.#changed();
  }

  get #mayDial(): boolean {
    const joined = this.#scout ? this.#scout.load - 1 : 0;
    return this.#members.size + joined < this.route.settings.connections;
  }

  #changed(): void {
    if (this.#placing) return;
    this.#placing = true;
    try {
      while (this.#step());
    } finally {
      this.#placing = false;
    }
    this.#starvation.update(this.#queue.size > 0 || (this.#closing && !this.empty));
    if (this.finished) {
      this.#done?.resolve();
      // A Balancer may yet move a request here, and close it again.
      this.#done = undefined;
    }
    this.#observer.changed(this.route.origin);
  }

  #step(): boolean {
    const next = this.#queue.first;
    if (next) {
      const machine = this.#choose(next);
      machine?.submit(this.#queue.remove(next));
      return machine !== undefined;
    }
    const spare = this.#closing ? this.#unused.at(-1) : undefined;
    if (spare) this.#dismiss(spare);
    return spare !== undefined;
  }

  /** A stream of an open HTTP/2 connection, an unused connection, a new one, or a place in line. */
  #choose(exchange: Exchange): ConnectionMachine | undefined {
    const shared = this.#mayMultiplex ? this.#leastLoaded(exchange) : undefined;
    if (shared?.connection?.multiplexed) return shared;
    const http1 = exchange.request.tunnel || exchange.needsHttp1;
    // One of the other protocol is the last choice: it would be slower, or have to be replaced.
    const suited = this.#mayMultiplex
      ? this.#unused.findLast(({ machine }) => machine.connection?.multiplexed !== http1)
      : this.#unused.at(-1);
    const unused = suited ?? (http1 && this.#mayDial ? undefined : this.#unused.at(-1));
    if (unused) {
      this.#file(unused, 0, "full");
      return unused.machine;
    }
    if (!this.#mayDial) return shared ?? this.#leastLoaded(exchange);
    if (!this.#mayMultiplex || http1) return this.#add();
    return this.#scout ??= this.#add();
  }

  #leastLoaded(exchange: Exchange): ConnectionMachine | undefined {
    let best: ConnectionMachine | undefined;
    for (const { machine } of this.#sharing) {
      if (best && machine.load >= best.load) continue;
      if (machine.hasRoom() && machine.accepts(exchange)) best = machine;
    }
    return best;
  }

  #add(): ConnectionMachine {
    const machine: ConnectionMachine = new ConnectionMachine(this.route, {
      event: (type, origin, error) => {
        if (machine === this.#scout) {
          this.#scout = undefined;
          if (type === "connect") this.#mayMultiplex = machine.connection!.multiplexed;
        } else if (machine.connection?.multiplexed) this.#mayMultiplex = true;
        this.#observer.event(type, origin, error);
      },
      changed: () => {
        if (this.#members.has(member)) this.#sort(member);
        this.#changed();
      },
      reclaim: (exchanges) => this.#queue.prepend(exchanges),
    });
    const member: PooledConnection = { machine, state: "full", load: 0 };
    this.#members.add(member);
    return machine;
  }

  /** Files a member under what it can take now. */
  #sort(member: PooledConnection): void {
    const { load, connection } = member.machine;
    if (load === 0 && !connection) return this.#dismiss(member);
    if (load === 0) this.#file(member, load, "unused");
    else this.#file(member, load, connection && member.machine.hasRoom() ? "sharing" : "full");
  }

  #file(member: PooledConnection, load: number, state: PooledConnection["state"]): void {
    this.#placed += load - member.load;
    member.load = load;
    if (state === member.state) return;
    const unused = this.#unused;
    if (member.state === "sharing") this.#sharing.delete(member);
    else if (member.state === "unused" && unused.at(-1) === member) unused.pop();
    else if (member.state === "unused") unused.splice(unused.indexOf(member), 1);
    if (state === "sharing") this.#sharing.add(member);
    else if (state === "unused") unused.push(member);
    member.state = state;
  }

  #forget(member: PooledConnection): void {
    this.#file(member, 0, "full");
    this.#members.delete(member);
    if (member.machine === this.#scout) this.#scout = undefined;
  }

  #dismiss(member: PooledConnection): void {
    this.#forget(member);
    member.machine.destroy(undefined);
  }

  #running(): Exchange[] {
    if (!this.#closing) return [];
    return [...this.#members].flatMap(({ machine }) => [...machine.connection?.exchanges ?? []]);
  }

  #stalledAt(): number {
    let latest = -Infinity;
    for (const { machine } of this.#members) {
      if ((latest = Math.max(latest, machine.stalledAt)) === Infinity) break;
    }
    return latest;
  }
}
