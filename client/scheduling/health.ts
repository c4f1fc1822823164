import type { Fault } from "../errors.ts";
import { dial } from "../net/dial.ts";
import type { OriginRoute } from "../net/origin_route.ts";
import { closeQuietly } from "../net/socket.ts";

// A rest doubles at most this often, so an upstream is back within 32 times `cooldown`.
const MAX_DOUBLINGS = 5;

// An upstream that fails everything still gets about one request in this many, so that its recovery
// is seen. That is far below what `retry` has a budget for, however sparse the traffic.
const LEAST_TRUST = 1 / 128;
// These say nothing of the upstream, or have rested it already.
const NOT_ITS_FAULT = /^(CLIENT_|QUEUE_|CONNECT_|TLS_|PROXY_|NO_UPSTREAM)/;

/**
 * Whether an upstream can be reached, and how well it answers.
 *
 * A failed dial rests it; after the rest, a dial of its own probes it, so that no request pays for
 * finding it still dead. Only traffic starts a probe: an unused client has no timer.
 */
export class Health {
  readonly #route: OriginRoute;
  readonly #cooldown: number;
  readonly #onRecovery: () => void;
  #trust = 1;
  #failures = 0;
  #restUntil = 0;
  #probe: AbortController | undefined;

  constructor(route: OriginRoute, cooldown: number, onRecovery: () => void) {
    this.#route = route;
    this.#cooldown = cooldown;
    this.#onRecovery = onRecovery;
  }

  get resting(): boolean {
    return this.#failures > 0;
  }

  /** Up to 1. A failed request quarters it, and a good answer doubles it. */
  get trust(): number {
    return this.#trust;
  }

  /** Takes the status of a response, or the reason that there was no whole one. */
  readonly record = (outcome: number | Fault): void => {
    if (typeof outcome !== "number" && NOT_ITS_FAULT.test(outcome.code)) return;
    const good = typeof outcome === "number" && outcome < 500 && outcome !== 429;
    this.#trust = good ? Math.min(1, this.#trust * 2) : Math.max(LEAST_TRUST, this.#trust / 4);
  };

  connected(): void {
    this.#failures = 0;
    this.stop();
  }

  failed(): void {
    const now = performance.now();
    // Dials that fail together are one failure.
    if (this.resting && now < this.#restUntil) return;
    this.#restUntil = now + this.#cooldown * 2 ** Math.min(this.#failures++, MAX_DOUBLINGS);
  }

  /** Starts a probe if one is due by `now`. */
  check(now: number): void {
    if (!this.resting || this.#probe || now < this.#restUntil) return;
    const probe = this.#probe = new AbortController();
    const limit = this.#route.settings.limits.connectTimeout;
    const end = (reached: boolean) => {
      if (this.#probe !== probe) return;
      this.stop();
      if (!reached) return this.failed();
      this.connected();
      this.#onRecovery();
    };
    if (limit !== Infinity) {
      const timer = setTimeout(() => end(false), limit);
      probe.signal.addEventListener("abort", () => clearTimeout(timer));
    }
    dial(this.#route, "any", probe.signal).then(({ socket }) => {
      closeQuietly(socket);
      end(true);
    }, () => end(false));
  }

  stop(): void {
    this.#probe?.abort();
    this.#probe = undefined;
  }
}
