import { messageOf } from "../../pipeline/messages/client_error.ts";
import { Fault } from "../errors.ts";
import type { OriginRoute } from "../net/origin_route.ts";
import { Resolver } from "../net/resolver.ts";

// Short, since a headless service's addresses change with every rollout.
const USUAL_TTL = 5000;

/** Keeps up with the addresses of one origin. Only traffic starts a lookup, and one runs at a time. */
export class NameWatcher {
  readonly #route: OriginRoute;
  readonly #resolver: Resolver;
  readonly #onAnswer: (answer: string[] | Fault) => void;
  #lookup: AbortController | undefined;
  #askedAt = -Infinity;

  constructor(route: OriginRoute, onAnswer: (answer: string[] | Fault) => void) {
    this.#route = route;
    this.#resolver = new Resolver(route.settings.lookup);
    this.#onAnswer = onAnswer;
  }

  /** Whether an answer is on its way. */
  get asking(): boolean {
    return this.#lookup !== undefined;
  }

  /** Starts a lookup, if the last one is older than its time to live or than `maxAge`. */
  refresh(now: number, maxAge = Infinity): void {
    const { hostname, settings: { dnsTtl, limits: { connectTimeout } } } = this.#route;
    if (this.#lookup || now - this.#askedAt < Math.min(maxAge, dnsTtl || USUAL_TTL)) return;
    this.#askedAt = now;
    const lookup = this.#lookup = new AbortController();
    const end = (answer: string[] | Fault) => {
      if (this.#lookup !== lookup) return;
      this.stop();
      this.#onAnswer(answer);
    };
    if (connectTimeout !== Infinity) {
      const why = `the lookup of ${hostname} took ${connectTimeout} ms (connectTimeout)`;
      const timer = setTimeout(() => end(new Fault("CONNECT_TIMEOUT", why)), connectTimeout);
      lookup.signal.addEventListener("abort", () => clearTimeout(timer));
    }
    this.#resolver.resolve(hostname, lookup.signal).then(
      end,
      (error) => end(new Fault("CONNECT_FAILED", messageOf(error), error)),
    );
  }

  /** Gives up on the lookup that is under way. */
  stop(): void {
    this.#lookup?.abort();
    this.#lookup = undefined;
  }
}
