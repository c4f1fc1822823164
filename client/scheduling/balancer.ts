import { Fault } from "../errors.ts";
import type { Exchange } from "../exchange/exchange.ts";
import { routeTo } from "../net/origin_route.ts";
import type { ClientSettings } from "../options.ts";
import type { ClientStats, UpstreamStatus } from "../types.ts";
import { Health } from "./health.ts";
import { OriginPool } from "./origin_pool.ts";
import { type Observer, type Scheduler, sumStats } from "./scheduler.ts";

interface BalancedUpstream {
  readonly pool: OriginPool;
  readonly health: Health;
  weight: number;
}

/** An OriginPool for each upstream, and the choice between them: all of a BalancedPool. */
export class Balancer implements Scheduler {
  readonly #settings: ClientSettings;
  readonly #cooldown: number;
  readonly #observer: Observer;
  #members: BalancedUpstream[] = [];
  /** Removed, and finishing what they have. */
  readonly #leaving = new Set<OriginPool>();
  #closing = false;
  #destroyed = false;

  constructor(settings: ClientSettings, cooldown: number, observer: Observer) {
    this.#settings = settings;
    this.#cooldown = cooldown;
    this.#observer = observer;
  }

  get origins(): string[] {
    return this.#members.map(({ pool }) => pool.route.origin);
  }

  get upstreams(): UpstreamStatus[] {
    return this.#members.map(({ pool: { route, stats }, weight, health: { resting } }) => (
      { origin: route.origin, weight, resting, stats }
    ));
  }

  get stats(): ClientStats {
    return sumStats(this.#pools);
  }

  get finished(): boolean {
    return this.#pools.every((pool) => pool.empty);
  }

  get #pools(): OriginPool[] {
    return [...this.#members.map(({ pool }) => pool), ...this.#leaving];
  }

  hasRoom(): boolean {
    return this.#candidates().some(({ pool }) => pool.hasRoom());
  }

  add(origin: string, weight: number): void {
    if (this.#closing) {
      throw new Fault("CLIENT_CLOSED", "the client is closed").toError(origin, false);
    }
    const known = this.#find(origin);
    if (known) return void (known.weight = weight);
    const route = routeTo(origin, this.#settings);
    const changed = () => this.#observer.changed(origin);
    const health = new Health(route, this.#cooldown, changed);
    const pool: OriginPool = new OriginPool(route, {
      changed,
      event: (type, origin, error) => {
        if (type === "connect") health.connected();
        if (type === "connectionerror") {
          health.failed();
          if (this.#members.some(({ health }) => !health.resting)) this.#evacuate(pool);
        }
        this.#observer.event(type, origin, error);
      },
    });
    this.#members.push({ pool, health, weight });
    changed();
  }

  async remove(origin: string): Promise<void> {
    const member = this.#find(origin);
    if (!member) return;
    const { pool, health } = member;
    this.#members = this.#members.filter((other) => other !== member);
    this.#leaving.add(pool);
    health.stop();
    this.#evacuate(pool);
    await pool.close();
    this.#leaving.delete(pool);
  }

  submit(exchange: Exchange): void {
    for (const { health } of this.#members) health.check(exchange.queuedAt);
    const tried: BalancedUpstream[] = [];
    exchange.reroute = {
      possible: () => !this.#destroyed && this.#members.some((member) => !tried.includes(member)),
      go: () => {
        const member = choose(this.#candidates(tried));
        tried.push(member);
        exchange.origin = member.pool.route.origin;
        member.pool.submit(exchange);
      },
    };
    exchange.unreachable(NO_UPSTREAM);
  }

  async close(): Promise<void> {
    this.#closing = true;
    for (const { health } of this.#members) health.stop();
    // A request may move to an OriginPool that had finished already.
    do await Promise.all(this.#pools.map((pool) => pool.close())); while (!this.finished);
  }

  destroy(reason: unknown): void {
    this.#closing = this.#destroyed = true;
    for (const { health } of this.#members) health.stop();
    for (const pool of this.#pools) pool.destroy(reason);
  }

  #find(origin: string): BalancedUpstream | undefined {
    return this.#members.find(({ pool }) => pool.route.origin === origin);
  }

  /** Those not resting. If all are, trying one beats failing for certain. */
  #candidates(tried: BalancedUpstream[] = []): BalancedUpstream[] {
    const left = this.#members.filter((member) => !tried.includes(member));
    const awake = left.filter(({ health }) => !health.resting);
    return awake.length > 0 ? awake : left;
  }

  /** Moves what waits for a connection to other upstreams. */
  #evacuate(pool: OriginPool): void {
    for (const exchange of pool.withdraw(({ reroute }) => reroute!.possible())) {
      exchange.unreachable(NO_UPSTREAM);
    }
  }
}

const NO_UPSTREAM = /* @__PURE__ */ new Fault("NO_UPSTREAM", "the pool has no upstream");

/** The less loaded of two, for its weight. A tie goes to the first, so light traffic is weighted too. */
function choose(members: BalancedUpstream[]): BalancedUpstream {
  const first = draw(members);
  if (members.length === 1) return first;
  const second = draw(members.filter((member) => member !== first));
  if (first.pool.hasRoom() !== second.pool.hasRoom()) {
    return first.pool.hasRoom() ? first : second;
  }
  return second.pool.load / second.weight < first.pool.load / first.weight ? second : first;
}

function draw(members: BalancedUpstream[]): BalancedUpstream {
  let point = Math.random() * members.reduce((sum, { weight }) => sum + weight, 0);
  return members.find(({ weight }) => (point -= weight) < 0) ?? members[0]!;
}
