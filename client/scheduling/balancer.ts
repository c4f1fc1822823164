/**
 * An OriginPool for each upstream, and the moves between them: all of a BalancedPool.
 *
 * An origin that the user lists is one upstream, or with `resolve` one for each of its addresses.
 * An unsent request visits each upstream at most once. When none is left, it waits for the
 * lookups that are under way, and otherwise fails with the fault of its last visit.
 */
import { badOption } from "../../pipeline/util/options.ts";
import { Fault } from "../errors.ts";
import type { Exchange } from "../exchange/exchange.ts";
import { type OriginRoute, routeAt, routeTo } from "../net/origin_route.ts";
import type { ClientSettings } from "../options.ts";
import type { ClientStats, UpstreamStatus } from "../types.ts";
import { Health } from "./health.ts";
import { LookupQueue } from "./lookup_queue.ts";
import { NameWatcher } from "./name_watcher.ts";
import { OriginPool } from "./origin_pool.ts";
import { queueFull } from "./queue.ts";
import { type Observer, type Scheduler, sumStats } from "./scheduler.ts";
import { anyHasRoom, type BalancedUpstream, choose } from "./upstream_choice.ts";

export interface UpstreamSettings {
  readonly origin: string;
  readonly weight: number;
  readonly resolve: boolean;
}

interface ListedOrigin {
  readonly route: OriginRoute;
  weight: number;
  watcher: NameWatcher | undefined;
}

const NO_UPSTREAM = /* @__PURE__ */ new Fault("NO_UPSTREAM", "the pool has no upstream");
const UNREACHABLE = /* @__PURE__ */ new Fault("CONNECT_FAILED", "no upstream could be reached");

export class Balancer implements Scheduler {
  readonly #settings: ClientSettings;
  readonly #cooldown: number;
  readonly #observer: Observer;
  readonly #listed = new Map<string, ListedOrigin>();
  #members: BalancedUpstream[] = [];
  /** Removed, and finishing what they have. */
  readonly #leaving = new Set<OriginPool>();
  readonly #waiting = new LookupQueue();
  #state: "open" | "closing" | "destroyed" = "open";

  constructor(settings: ClientSettings, cooldown: number, observer: Observer) {
    this.#settings = settings;
    this.#cooldown = cooldown;
    this.#observer = observer;
  }

  get origins(): string[] {
    return [...this.#listed.keys()];
  }

  get upstreams(): UpstreamStatus[] {
    return this.#members.map(({ pool: { route, stats }, weight, health: { resting } }) => {
      const { origin, address } = route;
      return { origin, ...address && { address }, weight, resting, stats };
    });
  }

  get stats(): ClientStats {
    return sumStats(this.#pools, this.#waiting.size);
  }

  get finished(): boolean {
    return this.#waiting.size === 0 && this.#pools.every((pool) => pool.empty);
  }

  get #pools(): OriginPool[] {
    return [...this.#members.map(({ pool }) => pool), ...this.#leaving];
  }

  hasRoom(): boolean {
    if (this.#members.length > 0) return anyHasRoom(this.#members);
    // It takes a request to start a lookup.
    return this.#listed.size > 0 && this.#waiting.size === 0;
  }

  add({ origin, weight, resolve }: UpstreamSettings): void {
    if (this.#state !== "open") {
      throw new Fault("CLIENT_CLOSED", "the client is closed").toError(origin, false);
    }
    if (resolve && this.#settings.socketPath !== undefined) {
      throw badOption("resolve", resolve, "false together with socketPath");
    }
    const listed = this.#listed.get(origin) ??
      { route: routeTo(origin, this.#settings), weight, watcher: undefined };
    this.#listed.set(origin, listed);
    listed.weight = weight;
    for (const member of this.#membersAt(origin)) member.weight = weight;
    if (resolve) {
      listed.watcher ??= new NameWatcher(listed.route, (answer) => this.#follow(listed, answer));
    } else {
      listed.watcher?.stop();
      listed.watcher = undefined;
      this.#replace(listed, [listed.route]);
    }
    this.#waiting.release(NO_UPSTREAM);
    this.#observer.changed(origin);
  }

  async remove(origin: string): Promise<void> {
    const listed = this.#listed.get(origin);
    if (!listed) return;
    this.#listed.delete(origin);
    listed.watcher?.stop();
    this.#replace(listed, []);
    this.#waiting.release(NO_UPSTREAM);
    const leaving = [...this.#leaving].filter(({ route }) => route.origin === origin);
    await Promise.all(leaving.map((pool) => pool.close()));
  }

  submit(exchange: Exchange): void {
    const { queuedAt, triedUpstreams } = exchange;
    for (const { health } of this.#members) health.check(queuedAt);
    // With no upstream at all, each request gets a fresh answer.
    const maxAge = this.#members.length > 0 ? Infinity : 0;
    for (const { watcher } of this.#listed.values()) watcher?.refresh(queuedAt, maxAge);
    const visited: BalancedUpstream[] = [];
    const unvisited = () => this.#members.filter((member) => !visited.includes(member));
    exchange.reroute = {
      possible: () => this.#state !== "destroyed" && (unvisited().length > 0 || this.#asking),
      go: (fault) => {
        const members = unvisited();
        if (members.length === 0) {
          return this.#wait(exchange, visited.length > 0 ? fault : undefined);
        }
        const member = choose(members, triedUpstreams);
        visited.push(member);
        // Moved to the end, as the latest.
        triedUpstreams?.delete(member.id);
        triedUpstreams?.add(member.id);
        exchange.origin = member.pool.route.origin;
        exchange.onOutcome = member.health.record;
        member.pool.submit(exchange);
      },
    };
    exchange.unreachable(NO_UPSTREAM);
  }

  async close(): Promise<void> {
    if (this.#state === "open") this.#state = "closing";
    for (const { health } of this.#members) health.stop();
    // A request may move to an OriginPool that had finished already.
    do {
      await Promise.all([this.#waiting.emptied(), ...this.#pools.map((pool) => pool.close())]);
    } while (!this.finished);
    this.destroy(undefined);
  }

  destroy(reason: unknown): void {
    this.#state = "destroyed";
    for (const { health } of this.#members) health.stop();
    for (const { watcher } of this.#listed.values()) watcher?.stop();
    for (const pool of this.#pools) pool.destroy(reason);
    this.#waiting.destroy(reason);
  }

  get #asking(): boolean {
    return this.#listed.values().some(({ watcher }) => watcher?.asking);
  }

  #membersAt(origin: string): BalancedUpstream[] {
    return this.#members.filter(({ pool }) => pool.route.origin === origin);
  }

  /** A lookup that fails changes no upstream: the last addresses are the best guess. */
  #follow(listed: ListedOrigin, answer: string[] | Fault): void {
    const { route } = listed;
    if (answer instanceof Fault) {
      this.#observer.event("connectionerror", route.origin, answer.toError(route.origin, false));
      this.#waiting.release(answer);
    } else {
      this.#replace(listed, answer.map((address) => routeAt(route, address)));
      this.#waiting.release(NO_UPSTREAM);
    }
    this.#observer.changed(route.origin);
  }

  /** Makes these the upstreams of an origin. Those that it has already keep their connections. */
  #replace(listed: ListedOrigin, routes: OriginRoute[]): void {
    const before = this.#membersAt(listed.route.origin);
    const gone = before.filter(({ id }) => !routes.some((route) => idOf(route) === id));
    const added = routes.filter((route) => !before.some(({ id }) => idOf(route) === id));
    this.#members = this.#members.filter((member) => !gone.includes(member))
      .concat(added.map((route) => this.#createMember(route, listed)));
    for (const { pool } of gone) this.#leaving.add(pool);
    for (const { pool, health } of gone) {
      health.stop();
      for (const exchange of pool.withdrawUnsent(canMove)) exchange.unreachable(NO_UPSTREAM);
      pool.close().then(() => this.#leaving.delete(pool));
    }
  }

  #createMember(route: OriginRoute, listed: ListedOrigin): BalancedUpstream {
    const changed = () => this.#observer.changed(route.origin);
    const health = new Health(route, this.#cooldown, changed);
    const pool: OriginPool = new OriginPool(route, {
      changed,
      event: (type, origin, error) => {
        if (type === "connect") health.connected();
        if (type === "connectionerror") {
          health.failed();
          // The address may have been given up.
          if (this.#listed.get(origin) === listed) {
            listed.watcher?.refresh(performance.now(), this.#cooldown);
          }
          if (this.#members.some(({ health }) => !health.resting)) {
            for (const exchange of pool.withdraw(canMove)) exchange.unreachable(UNREACHABLE);
          }
        }
        this.#observer.event(type, origin, error);
      },
    });
    return { id: idOf(route), pool, health, weight: listed.weight };
  }

  #wait(exchange: Exchange, fault: Fault | undefined): void {
    const { maxQueue } = this.#settings;
    // As with a dial, the request that the lookup is for does not count as queued.
    if (this.#waiting.size > maxQueue) exchange.fail(queueFull(maxQueue));
    else this.#waiting.push(exchange, fault);
  }
}

function idOf({ origin, address }: OriginRoute): string {
  return address === undefined ? origin : `${origin} ${address}`;
}

function canMove({ reroute }: Exchange): boolean {
  return reroute!.possible();
}
