import { freeDescriptors } from "../../runtime/descriptors.ts";
import type { Logger } from "../../wire/log.ts";

/** A younger connection may have a request on its way. */
const YOUNG_MS = 1000;
/** The descriptors to keep free, for new clients and Workers: one for each four connections, up to this. */
const RESERVE = 128;
const WARNING_GAP_MS = 60_000;

/** The connections that have no request under way, oldest first. */
export class IdleConnections {
  readonly #entries = new Map<object, { since: number; close(): void }>();
  readonly #logger: Logger;
  #warnedAt = -Infinity;

  constructor(logger: Logger) {
    this.#logger = logger;
  }

  add(connection: object, close: () => void): void {
    this.#entries.set(connection, { since: performance.now(), close });
  }

  delete(connection: object): void {
    this.#entries.delete(connection);
  }

  /** Closes the oldest if descriptors are running out. `open` counts the busy connections too. */
  shed(open: number): void {
    const now = performance.now();
    const isOld = ({ since }: { since: number }) => now - since >= YOUNG_MS;
    const oldest = this.#entries.values().next().value;
    if (!oldest || !isOld(oldest)) return;
    const wanted = Math.min(Math.ceil(open / 4), RESERVE);
    const lacking = wanted - freeDescriptors(wanted);
    if (lacking === 0) return;
    for (const [connection, entry] of this.#entries.entries().take(lacking)) {
      if (!isOld(entry)) break;
      this.#entries.delete(connection);
      entry.close();
    }
    if (now - this.#warnedAt < WARNING_GAP_MS) return;
    this.#warnedAt = now;
    this.#logger.warn(
      `File descriptors are running out, so the oldest idle of ${open} connections are being ` +
        "closed (ulimit -n)",
    );
  }
}
