import { type Frame, frame, Kind, type Send } from "../../wire/frames/frame.ts";
import type { ListenerAddress } from "../../wire/listener_address.ts";
import { describe } from "../../wire/log.ts";

/**
 * What a Worker knows of the listener. A server's first Workers load before it binds its port, and
 * get a frame once it has. Later ones know from their start.
 */
export class ListenerNews {
  /** `isFirst` in the one Worker that is to call `onListen`. It rejects if the app fails to load. */
  onOpen: ((address: Deno.Addr, isFirst: boolean) => unknown) | undefined;
  readonly #known: ListenerAddress;
  readonly #send: Send;

  constructor(known: ListenerAddress, send: Send) {
    this.#known = known;
    this.#send = send;
  }

  get isOpen(): boolean {
    return this.#known.actual !== undefined;
  }

  /** Where it listens, or will for an app that has asked for `asked`. */
  address(asked: Deno.Addr): Deno.Addr {
    const { actual, planned: { hostname, port, path } = {} } = this.#known;
    if (actual) return actual;
    if (path) return { transport: "unix", path };
    if (hostname === undefined && port === undefined) return asked;
    const own = "hostname" in asked ? asked : { hostname: "0.0.0.0", port: 8000 };
    return { transport: "tcp", hostname: hostname ?? own.hostname, port: port ?? own.port };
  }

  receive({ text, value }: Frame): void {
    const address = this.#known.actual = JSON.parse(text);
    // The inbox may be read in the middle of a handler.
    queueMicrotask(async () => {
      const told = this.onOpen?.(address, value === 1);
      if (value !== 1) return;
      const text = await Promise.resolve(told).then(() => "", describe);
      this.#send(frame(Kind.Listening, 0, { text }));
    });
  }
}
