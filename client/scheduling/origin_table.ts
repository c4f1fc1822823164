import type { Exchange } from "../exchange/exchange.ts";
import { routeTo } from "../net/origin_route.ts";
import type { ClientSettings } from "../options.ts";
import type { ClientStats } from "../types.ts";
import { OriginPool } from "./origin_pool.ts";
import { type Observer, type Scheduler, sumStats } from "./scheduler.ts";

/** An OriginPool for each origin, kept only while it has a socket or a request: all of an Agent. */
export class OriginTable implements Scheduler {
  readonly #settings: ClientSettings;
  readonly #observer: Observer;
  readonly #pools = new Map<string, OriginPool>();

  constructor(settings: ClientSettings, observer: Observer) {
    this.#settings = settings;
    this.#observer = observer;
  }

  get origins(): string[] {
    return [...this.#pools.keys()];
  }

  get stats(): ClientStats {
    return sumStats(this.#pools.values());
  }

  get finished(): boolean {
    return this.#pools.size === 0;
  }

  hasRoom(origin: string): boolean {
    return this.#pools.get(origin)?.hasRoom() ?? true;
  }

  submit(exchange: Exchange): void {
    let pool: OriginPool;
    try {
      pool = this.#pools.get(exchange.origin) ?? this.#add(exchange.origin);
    } catch (error) {
      // A proxy variable that is no URL.
      return exchange.fail(error);
    }
    pool.submit(exchange);
  }

  async close(): Promise<void> {
    await Promise.all([...this.#pools.values()].map((pool) => pool.close()));
  }

  destroy(reason: unknown): void {
    for (const pool of [...this.#pools.values()]) pool.destroy(reason);
  }

  #add(origin: string): OriginPool {
    const pool = new OriginPool(routeTo(origin, this.#settings), {
      event: (type, origin, error) => this.#observer.event(type, origin, error),
      changed: () => {
        if (pool.empty && this.#pools.get(origin) === pool) this.#pools.delete(origin);
        this.#observer.changed(origin);
      },
    });
    this.#pools.set(origin, pool);
    return pool;
  }
}
