import { badOption, checkChoice, checkKeys, checkTime } from "../pipeline/util/options.ts";
import { Dispatcher } from "./dispatcher.ts";
import { checkOrigin, type PoolOptions, settingsOf } from "./options.ts";
import { Balancer, type UpstreamSettings } from "./scheduling/balancer.ts";
import type { UpstreamStatus } from "./types.ts";

/** An origin, alone or with settings of its own. */
export type Upstream = string | URL | {
  /** Where it is. */
  origin: string | URL;
  /**
   * Its share of the requests: any number above zero.
   *
   * @default {1}
   */
  weight?: number | undefined;
  /**
   * Makes each address of its host an upstream of this weight, as for a headless Kubernetes service.
   * While there is traffic the name is looked up again every `dnsTtl`, or else every five seconds.
   *
   * @default {false}
   */
  resolve?: boolean | undefined;
};

/** Options for {@linkcode BalancedPool}. They hold for each upstream. */
export interface BalancedPoolOptions extends PoolOptions {
  /**
   * How long an upstream that could not be reached is left alone before it is probed. Each failed
   * probe doubles it, up to 32 times.
   *
   * @default {1000}
   */
  cooldown?: number | undefined;
}

/**
 * A Pool for each of several upstreams that serve the same thing. A request goes to the less loaded
 * of two, and moves to another if its upstream cannot be reached. An upstream that answers with
 * errors gets few requests until it recovers.
 *
 * @example
 * ```ts
 * import { BalancedPool } from "@bulkhead/http";
 *
 * await using pool = new BalancedPool(["http://10.0.0.1", { origin: "http://10.0.0.2", weight: 3 }]);
 * pool.addUpstream("http://10.0.0.3");
 * console.log(await (await pool.fetch("/stock")).json());
 * ```
 */
export class BalancedPool extends Dispatcher {
  /**
   * The origin that a path is resolved against, and that layers see: the first upstream that it was
   * built with. It stands for all of them.
   */
  readonly origin: string;
  readonly #balancer: Balancer;

  /** Checks the options, and dials nothing. The list may be empty. */
  constructor(upstreams: readonly Upstream[], options: BalancedPoolOptions = {}) {
    const settings = settingsOf("BalancedPool", options, ["connections", "cooldown"]);
    const cooldown = checkTime("cooldown", options.cooldown ?? 1000);
    if (!Array.isArray(upstreams)) throw badOption("upstreams", upstreams, "an array");
    const checked = upstreams.map(checkUpstream);
    const origin = checked[0]?.origin ?? "http://upstream.invalid";
    let balancer!: Balancer;
    super({
      origin,
      settings,
      build: (observer) => balancer = new Balancer(settings, cooldown, observer),
    });
    this.origin = origin;
    this.#balancer = balancer;
    for (const upstream of checked) balancer.add(upstream);
  }

  /** Each upstream, and how it is doing now. */
  get upstreams(): UpstreamStatus[] {
    return this.#balancer.upstreams;
  }

  /** Adds an upstream, or replaces the settings of one that it has. */
  addUpstream(upstream: Upstream): void {
    this.#balancer.add(checkUpstream(upstream));
  }

  /** Sends an upstream nothing more. It resolves once the requests under way there have ended. */
  removeUpstream(origin: string | URL): Promise<void> {
    return this.#balancer.remove(checkOrigin("upstream", origin));
  }
}

function checkUpstream(upstream: Upstream): UpstreamSettings {
  if (typeof upstream !== "object" || upstream === null || upstream instanceof URL) {
    return { origin: checkOrigin("upstream", upstream), weight: 1, resolve: false };
  }
  checkKeys("upstream", upstream, ["origin", "weight", "resolve"]);
  const { origin, weight = 1 } = upstream;
  if (!Number.isFinite(weight) || weight <= 0) {
    throw badOption("weight", weight, "a number above 0");
  }
  const resolve = checkChoice("resolve", upstream.resolve ?? false, [true, false]);
  return { origin: checkOrigin("upstream", origin), weight, resolve };
}
