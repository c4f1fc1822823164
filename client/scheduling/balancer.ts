import { Fault } from "../errors.ts";
import type { Exchange } from "../exchange.ts";
import { routeTo } from "../net/route.ts";
import type { Settings } from "../options.ts";
import type { ClientStats, UpstreamStatus } from "../types.ts";
import { Fleet } from "./fleet.ts";
import { Health } from "./health.ts";
import { type Observer, type Scheduler, sumStats } from "./scheduler.ts";

interface Member {
  readonly fleet: Fleet;
  readonly health: Health;
  weight: number;
}

/** A Fleet for each upstream, and the choice between them: all of a BalancedPool. */
export class Balancer implements Scheduler {
  readonly #settings: Settings;
  readonly #cooldown: number;
  readonly #observer: Observer;
  #members: Member[] = [];
  /** Removed, and finishing what they have. */
  readonly #leaving = new Set<Fleet>();
  #closing = false;
  #destroyed = false;

  constructor(settings: Settings, cooldown: number, observer: Observer) {
    this.#settings = settings;
    this.#cooldown = cooldown;
    this.#observer = observer;
  }

  get origins(): string[] {
    return this.#members.map(({ fleet }) => fleet.route.origin);
  }

  get upstreams(): UpstreamStatus[] {
    return this.#members.map(({ fleet: { route, stats }, weight, health: { resting } }) => (
      { origin: route.origin, weight, resting, stats }
    ));
  }

  get stats(): ClientStats {
    return sumStats(this.#fleets);
  }

  get finished(): boolean {
    return this.#fleets.every((fleet) => fleet.empty);
  }

  get #fleets(): Fleet[] {
    return [...this.#members.map(({ fleet }) => fleet), ...this.#leaving];
  }

  hasRoom(): boolean {
    return this.#candidates().some(({ fleet }) => fleet.hasRoom());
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
    const fleet: Fleet = new Fleet(route, {
      changed,
      event: (type, origin, error) => {
        if (type === "connect") health.connected();
        if (type === "connectionerror") {
          health.failed();
          if (this.#members.some(({ health }) => !health.resting)) this.#evacuate(fleet);
        }
        this.#observer.event(type, origin, error);
      },
    });
    this.#members.push({ fleet, health, weight });
    changed();
  }

  async remove(origin: string): Promise<void> {
    const member = this.#find(origin);
    if (!member) return;
    const { fleet, health } = member;
    this.#members = this.#members.filter((other) => other !== member);
    this.#leaving.add(fleet);
    health.stop();
    this.#evacuate(fleet);
    await fleet.close();
    this.#leaving.delete(fleet);
  }

  submit(exchange: Exchange): void {
    for (const { health } of this.#members) health.check(exchange.queuedAt);
    const tried: Member[] = [];
    exchange.reroute = {
      possible: () => !this.#destroyed && this.#members.some((member) => !tried.includes(member)),
      go: () => {
        const member = choose(this.#candidates(tried));
        tried.push(member);
        exchange.origin = member.fleet.route.origin;
        member.fleet.submit(exchange);
      },
    };
    exchange.unreachable(NO_UPSTREAM);
  }

  async close(): Promise<void> {
    this.#closing = true;
    for (const { health } of this.#members) health.stop();
    // A request may move to a Fleet that had finished already.
    do await Promise.all(this.#fleets.map((fleet) => fleet.close())); while (!this.finished);
  }

  destroy(reason: unknown): void {
    this.#closing = this.#destroyed = true;
    for (const { health } of this.#members) health.stop();
    for (const fleet of this.#fleets) fleet.destroy(reason);
  }

  #find(origin: string): Member | undefined {
    return this.#members.find(({ fleet }) => fleet.route.origin === origin);
  }

  /** Those not resting. If all are, trying one beats failing for certain. */
  #candidates(tried: Member[] = []): Member[] {
    const left = this.#members.filter((member) => !tried.includes(member));
    const awake = left.filter(({ health }) => !health.resting);
    return awake.length > 0 ? awake : left;
  }

  /** Moves what waits for a connection to other upstreams. */
  #evacuate(fleet: Fleet): void {
    for (const exchange of fleet.withdraw(({ reroute }) => reroute!.possible())) {
      exchange.unreachable(NO_UPSTREAM);
    }
  }
}

const NO_UPSTREAM = /* @__PURE__ */ new Fault("NO_UPSTREAM", "the pool has no upstream");

/** The less loaded of two, for its weight. A tie goes to the first, so light traffic is weighted too. */
function choose(members: Member[]): Member {
  const first = draw(members);
  if (members.length === 1) return first;
  const second = draw(members.filter((member) => member !== first));
  if (first.fleet.hasRoom() !== second.fleet.hasRoom()) {
    return first.fleet.hasRoom() ? first : second;
  }
  return second.fleet.load / second.weight < first.fleet.load / first.weight ? second : first;
}

function draw(members: Member[]): Member {
  let point = Math.random() * members.reduce((sum, { weight }) => sum + weight, 0);
  return members.find(({ weight }) => (point -= weight) < 0) ?? members[0]!;
}
