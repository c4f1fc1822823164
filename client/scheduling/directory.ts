import type { Exchange } from "../exchange.ts";
import { routeTo } from "../net/route.ts";
import type { Settings } from "../options.ts";
import type { ClientStats } from "../types.ts";
import { Fleet } from "./fleet.ts";
import { type Observer, type Scheduler, sumStats } from "./scheduler.ts";

/** A Fleet for each origin, kept only while it has a socket or a request: all of an Agent. */
export class Directory implements Scheduler {
  readonly #settings: Settings;
  readonly #observer: Observer;
  readonly #fleets = new Map<string, Fleet>();

  constructor(settings: Settings, observer: Observer) {
    this.#settings = settings;
    this.#observer = observer;
  }

  get origins(): string[] {
    return [...this.#fleets.keys()];
  }

  get stats(): ClientStats {
    return sumStats(this.#fleets.values());
  }

  get finished(): boolean {
    return this.#fleets.size === 0;
  }

  hasRoom(origin: string): boolean {
    return this.#fleets.get(origin)?.hasRoom() ?? true;
  }

  submit(exchange: Exchange): void {
    let fleet: Fleet;
    try {
      fleet = this.#fleets.get(exchange.origin) ?? this.#add(exchange.origin);
    } catch (error) {
      // A proxy variable that is no URL.
      return exchange.fail(error);
    }
    fleet.submit(exchange);
  }

  async close(): Promise<void> {
    await Promise.all([...this.#fleets.values()].map((fleet) => fleet.close()));
  }

  destroy(reason: unknown): void {
    for (const fleet of [...this.#fleets.values()]) fleet.destroy(reason);
  }

  #add(origin: string): Fleet {
    const fleet = new Fleet(routeTo(origin, this.#settings), {
      event: (type, origin, error) => this.#observer.event(type, origin, error),
      changed: () => {
        if (fleet.empty && this.#fleets.get(origin) === fleet) this.#fleets.delete(origin);
        this.#observer.changed(origin);
      },
    });
    this.#fleets.set(origin, fleet);
    return fleet;
  }
}
