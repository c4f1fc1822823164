import type { Flow } from "../../flow.ts";
import {
  DEFAULT_BUCKETS,
  family,
  Histogram,
  type Labels,
  PROMETHEUS_TYPE,
  type Sample,
} from "../../telemetry/prometheus.ts";
import type { Layer } from "../../types.ts";
import { badOption, checkKeys } from "../../util/options.ts";
import { methodLabel, observe } from "./observe.ts";

/** Options for {@linkcode metrics}. */
export interface MetricsOptions {
  /**
   * The start of each metric's name.
   * @default {"http"}
   */
  prefix?: string;
  /**
   * The upper bounds of the duration histogram, in milliseconds, rising.
   * @default {[1, 2.5, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10000]}
   */
  buckets?: readonly number[];
}

/** What {@linkcode metrics} adds to a pipe's `api`, as `metrics`. */
export interface Metrics {
  /** The figures in Prometheus's text format. */
  text(): string;
  /** The same as a response. It is bound, so it can be a route's target. */
  response(): Response;
}

interface Series {
  labels: Labels;
  durations: Histogram;
  statuses: Map<number, number>;
}

/**
 * Counts and times exchanges by method, route pattern and status, so no client can add labels.
 * Inside an app it counts per Worker, so it belongs on the listener.
 *
 * @example
 * ```ts
 * import { metrics, pipeline, router } from "@bulkhead/http";
 *
 * const counted = metrics();
 * const app = pipeline().use(counted).to(router().get("/metrics", counted.api.metrics.response));
 * ```
 */
export function metrics(options: MetricsOptions = {}): Layer & { api: { metrics: Metrics } } {
  checkKeys("metrics", options, ["prefix", "buckets"]);
  const { prefix = "http", buckets = DEFAULT_BUCKETS } = options;
  if (typeof prefix !== "string" || !/^[a-z_]\w*$/i.test(prefix)) {
    throw badOption("prefix", prefix, "letters, digits and underscores");
  }
  const rises = (bound: number, i: number) =>
    Number.isFinite(bound) && bound > (buckets[i - 1] ?? 0);
  if (!Array.isArray(buckets) || !buckets.every(rises)) {
    throw badOption("buckets", buckets, "rising milliseconds");
  }
  const all = new Map<string, Series>();
  let inFlight = 0;

  function seriesOf(method: string, route: string): Series {
    const id = `${method} ${route}`;
    let series = all.get(id);
    if (!series) {
      series = {
        labels: { method, route },
        durations: new Histogram(buckets),
        statuses: new Map(),
      };
      all.set(id, series);
    }
    return series;
  }

  function text(): string {
    const series = [...all.values()];
    const counts = series.flatMap(({ labels, statuses }) =>
      [...statuses].map(([status, count]): Sample => [{ ...labels, status }, count])
    );
    const times = series.flatMap(({ labels, durations }) => durations.samples(labels));
    return family(`${prefix}_requests_total`, "counter", "Finished requests.", counts) +
      family(`${prefix}_request_duration_seconds`, "histogram", "Time to the body's end.", times) +
      family(`${prefix}_requests_in_flight`, "gauge", "Unfinished requests.", [[{}, inFlight]]);
  }

  const layer: Layer = function metrics(request, next, context) {
    const flow = context as Flow;
    const method = methodLabel(request.method);
    inFlight++;
    return observe(next, flow, ({ status, duration }) => {
      inFlight--;
      const { durations, statuses } = seriesOf(method, flow.routePattern ?? "");
      durations.observe(duration);
      statuses.set(status, (statuses.get(status) ?? 0) + 1);
    });
  };
  const response = () => new Response(text(), { headers: { "content-type": PROMETHEUS_TYPE } });
  return Object.assign(layer, { api: { metrics: { text, response } } });
}
