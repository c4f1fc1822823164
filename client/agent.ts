import { ANY_ORIGIN } from "../pipeline/target.ts";
import { Dispatcher } from "./dispatcher.ts";
import { type PoolOptions, settingsOf } from "./options.ts";
import { OriginTable } from "./scheduling/origin_table.ts";

/**
 * A Pool for each origin that is asked for, forgotten once its last connection has closed. Its
 * `fetch` replaces the global one.
 *
 * @example
 * ```ts
 * import { Agent } from "@bulkhead/http";
 *
 * await using agent = new Agent({ connections: 6, connectTimeout: 2000 });
 * console.log(await (await agent.fetch("https://example.com/")).text());
 * ```
 */
export class Agent extends Dispatcher {
  readonly #directory: OriginTable;

  /** Checks the options, which hold for every origin. */
  constructor(options: PoolOptions = {}) {
    const settings = settingsOf("Agent", options, ["connections"]);
    let directory!: OriginTable;
    super({
      origin: undefined,
      settings,
      build: (observer) => directory = new OriginTable(settings, observer),
    });
    this.#directory = directory;
    Object.defineProperty(this, ANY_ORIGIN, { value: true });
  }

  /** The origins for which it has a connection or a request. */
  get origins(): string[] {
    return this.#directory.origins;
  }
}
