import { Dispatcher } from "./dispatcher.ts";
import { routeTo } from "./net/origin_route.ts";
import { checkOrigin, type ClientOptions, settingsOf } from "./options.ts";
import { ConnectionMachine } from "./scheduling/connection_machine.ts";
import type { ClientState } from "./states.ts";

/**
 * One connection to one origin, made at the first request and again whenever it is needed. Requests
 * go out in the order of their calls.
 *
 * @example
 * ```ts
 * import { Client } from "@bulkhead/http";
 *
 * await using client = new Client("https://example.com");
 * client.addEventListener("statechange", ({ state }) => console.log(state));
 * const response = await client.request("/");
 * console.log(response.status, await response.text());
 * ```
 */
export class Client extends Dispatcher {
  /** Where its requests go. */
  readonly origin: string;
  readonly #machine: ConnectionMachine;

  /** Checks the options, and dials nothing. */
  constructor(origin: string | URL, options: ClientOptions = {}) {
    const settings = settingsOf("Client", options);
    const route = routeTo(checkOrigin("origin", origin), settings);
    let machine!: ConnectionMachine;
    super({
      origin: route.origin,
      settings,
      build: (owner) => machine = new ConnectionMachine(route, owner),
    });
    this.origin = route.origin;
    this.#machine = machine;
  }

  /** Where it is in its lifecycle. "statechange" fires after each change. */
  get state(): ClientState {
    return this.#machine.state;
  }
}
