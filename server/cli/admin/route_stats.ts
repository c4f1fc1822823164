/** Figures on the routes that a pool has learnt: for each route on the page, and by label in metrics. */
import { Histogram } from "../../../pipeline/telemetry/prometheus.ts";
import type { LearnedRoute } from "../../pool/routes/learned_route.ts";
import type { RouteObserver } from "../../pool/routes/route_monitor.ts";
import { addTo, fineHistogram, quantile } from "./latency.ts";

/** The page's figures cover between one and two of these. */
const PERIOD_MS = 15_000;
/** Routes past this many count together, so no client can raise the number of series. */
export const MOST_SERIES = 200;
/** A route earns its series with this many requests, or by trouble, so one-off paths use up none. */
const REQUESTS_FOR_SERIES = 25;
const OTHER = "_OTHER";

/** All that has been counted under one label. */
export class RouteSeries {
  /** By the status's first digit. */
  readonly statuses = new Map<number, number>();
  readonly times = new Histogram();
  blockedMs = 0;
  crashes = 0;

  constructor(readonly method: string, readonly route: string) {}
}

/** What one route did in one period. */
interface Period {
  readonly number: number;
  readonly times: Histogram;
  blockedMs: number;
}

interface RouteRecord {
  requests: number;
  crashes: number;
  /** By the parity of their numbers. */
  readonly periods: (Period | undefined)[];
  series: RouteSeries | undefined;
}

/** A route lately. `blocking` is the milliseconds in each second that it held a thread. */
export interface RecentFigures {
  rate: number;
  p99: number | null;
  blocking: number;
  crashes: number;
}

/** One for each name of a pool, so its series go on across a reload. */
export class RouteStats implements RouteObserver {
  readonly failed: RouteObserver["failed"];
  readonly #series = new Map<string, RouteSeries>();
  readonly #records = new WeakMap<LearnedRoute, RouteRecord>();
  readonly #since = performance.now();

  constructor(failed: RouteObserver["failed"]) {
    this.failed = failed;
  }

  get series(): RouteSeries[] {
    return [...this.#series.values()];
  }

  answered(route: LearnedRoute, status: number, ms: number, now: number): void {
    const record = this.#record(route);
    // A label is slow to work out, and can gain words as its route is used.
    if (++record.requests % REQUESTS_FOR_SERIES === 0) record.series = undefined;
    const { statuses, times } = record.series ??= this.#seriesOf(route, record);
    const kind = Math.floor(status / 100);
    statuses.set(kind, (statuses.get(kind) ?? 0) + 1);
    times.observe(ms);
    periodOf(record, now).times.observe(ms);
  }

  blocked(route: LearnedRoute, ms: number): void {
    this.seriesOf(route).blockedMs += ms;
    periodOf(this.#record(route), performance.now()).blockedMs += ms;
  }

  crashed(route: LearnedRoute): void {
    this.#record(route).crashes++;
    this.seriesOf(route).crashes++;
  }

  /** The series that a route counts under now. */
  seriesOf(route: LearnedRoute): RouteSeries {
    const record = this.#record(route);
    return record.series = this.#seriesOf(route, record);
  }

  /** What passed for fixed words under this label were names, so their series go. */
  folded(label: string): void {
    const prefix = label === "/" ? label : `${label}/`;
    for (const [key, { route }] of this.#series) {
      const isNamed = route.startsWith(prefix) && /^[^*]/.test(route.slice(prefix.length));
      if (isNamed) this.#series.delete(key);
    }
  }

  recent(route: LearnedRoute, now: number): RecentFigures {
    const record = this.#records.get(route);
    const first = Math.floor(now / PERIOD_MS) - 1;
    const seconds = Math.max(now - Math.max(first * PERIOD_MS, this.#since), 1000) / 1000;
    const times = fineHistogram();
    let blockedMs = 0;
    for (const period of record?.periods ?? []) {
      if (!period || period.number < first) continue;
      addTo(times, period.times);
      blockedMs += period.blockedMs;
    }
    return {
      rate: times.count / seconds,
      p99: times.count > 0 ? quantile(times, 0.99) : null,
      blocking: blockedMs / seconds,
      crashes: record?.crashes ?? 0,
    };
  }

  #record(route: LearnedRoute): RouteRecord {
    let record = this.#records.get(route);
    if (!record) {
      this.#records.set(
        route,
        record = { requests: 0, crashes: 0, periods: [], series: undefined },
      );
    }
    return record;
  }

  #seriesOf(
    { method, place, choice, overloaded }: LearnedRoute,
    { requests }: RouteRecord,
  ): RouteSeries {
    const { label } = place;
    const known = this.#series.get(`${method} ${label}`);
    if (known) return known;
    const earned = requests >= REQUESTS_FOR_SERIES || choice.heavy || overloaded;
    const route = earned && this.#series.size < MOST_SERIES ? label : OTHER;
    const series = this.#series.get(`${method} ${route}`) ?? new RouteSeries(method, route);
    this.#series.set(`${method} ${route}`, series);
    return series;
  }
}

function periodOf({ periods }: RouteRecord, now: number): Period {
  const number = Math.floor(now / PERIOD_MS);
  const period = periods[number % 2];
  if (period?.number === number) return period;
  return periods[number % 2] = { number, times: fineHistogram(), blockedMs: 0 };
}
