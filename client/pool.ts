import { Dispatcher } from "./dispatcher.ts";
import { routeTo } from "./net/origin_route.ts";
import { checkOrigin, type PoolOptions, settingsOf } from "./options.ts";
import { OriginPool } from "./scheduling/origin_pool.ts";

/**
 * Connections to one origin, made as they are needed up to a cap, behind one queue.
 *
 * @example
 * ```ts
 * import { Pool } from "@bulkhead/http";
 *
 * await using pool = new Pool("https://api.example.com", { connections: 8, headersTimeout: 5000 });
 * console.log(await (await pool.fetch("/users/1")).json());
 * ```
 */
export class Pool extends Dispatcher {
  /** Where its requests go. */
  readonly origin: string;

  /** Checks the options, and dials nothing. */
  constructor(origin: string | URL, options: PoolOptions = {}) {
    const settings = settingsOf("Pool", options, ["connections"]);
    const route = routeTo(checkOrigin("origin", origin), settings);
    super({ origin: route.origin, settings, build: (observer) => new OriginPool(route, observer) });
    this.origin = route.origin;
  }
}
