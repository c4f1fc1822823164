import { dial } from "../net/dial.ts";
import type { OriginRoute } from "../net/origin_route.ts";
import { closeQuietly } from "../net/socket.ts";

// A rest doubles at most this often, so an upstream is back within 32 times `cooldown`.
const MAX_DOUBLINGS = 5;

/**
 * Whether an upstream can be reached. A failed dial rests it; after the rest, a dial of its own
 * probes it, so that no request pays for finding it still dead. Only traffic starts a probe: an
 * unused client has no timer.
 */
export class Health {
  readonly #route: OriginRoute;
  readonly #cooldown: number;
  readonly #onRecovery: () => void;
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
    dial(this.#route, false, probe.signal).then(({ socket }) => {
      closeQuietly(socket);
      end(true);
    }, () => end(false));
  }

  stop(): void {
    this.#probe?.abort();
    this.#probe = undefined;
  }
}
