/** The metrics that are read at a scrape. Only a learnt route's label comes from requests. */
import { family, type Labels, type Sample } from "../../../pipeline/telemetry/prometheus.ts";
import { droppedLogLines } from "../../../pipeline/util/log_queue.ts";
import type { PluginHost } from "../config/types.ts";
import type { RouteSeries } from "./route_stats.ts";
import {
  clientsOf,
  type ClientView,
  type StatusCollector,
  type Totals,
} from "./status_collector.ts";

const STATES = ["starting", "idle", "busy", "retiring"] as const;
/** Plugins are trusted, but one that keys its status by request must not flood Prometheus. */
export const MOST_STATUSES = 100;

/** What the metrics tell of the runner, beside its pools. */
export interface RunnerStatus {
  ready: boolean;
  /** The requests that were refused before any layer, by reason. */
  refused: Readonly<Record<string, number>>;
  status: PluginHost["status"];
}

export function exposition(
  collector: StatusCollector,
  current: object,
  { ready, refused, status }: RunnerStatus,
): string {
  const pools = [...collector.totals(current)];
  const clients = clientsOf(current);
  const overloaded = collector.overloaded(current);
  // Before any series is listed, since this can give a route one of its own.
  const overloadedSeries = new Set(
    [...overloaded].flatMap(([pool, routes]) =>
      routes.map((route) => collector.routes.get(pool)?.seriesOf(route))
    ),
  );
  const byPool = (read: (totals: Totals, labels: Labels) => Sample[]) =>
    pools.flatMap(([pool, totals]) => read(totals, { pool }));
  const stat = (key: keyof Totals["stats"]) =>
    byPool(({ stats }, labels) => [[labels, stats[key]]]);
  const byClient = (read: (client: ClientView) => Record<string, number>) =>
    clients.flatMap((client) =>
      Object.entries(read(client)).map(([state, count]): Sample => [
        { origin: client.name, state },
        count,
      ])
    );
  const byRoute = (read: (series: RouteSeries, labels: Labels) => Sample[]) =>
    pools.flatMap(([pool]) =>
      collector.routes.get(pool)?.series.flatMap((series) =>
        read(series, { pool, method: series.method, route: series.route })
      ) ?? []
    );
  const numbers = [...status].slice(0, MOST_STATUSES)
    .filter(([, value]) => typeof value === "boolean" || Number.isFinite(value))
    .map(([name, value]): Sample => [{ name }, Number(value)]);

  const families: Parameters<typeof family>[] = [
    ["ready", "gauge", "Whether /readyz answers 200.", [[{}, Number(ready)]]],
    [
      "workers",
      "gauge",
      "Workers by state.",
      byPool(({ stats }, labels) => STATES.map((state) => [{ ...labels, state }, stats[state]])),
    ],
    ["worker_crashes_total", "counter", "Workers lost to an error, exit or kill.", stat("crashes")],
    ["written_off_threads", "gauge", "Threads that could not be stopped.", stat("writtenOff")],
    ["queued_requests", "gauge", "Requests that wait for a Worker.", stat("queued")],
    [
      "queue_wait_seconds",
      "histogram",
      "Time until a Worker took the request.",
      byPool(({ queueWait }, labels) => queueWait.samples(labels)),
    ],
    [
      "refused_requests_total",
      "counter",
      "Requests that were refused before any layer.",
      Object.entries(refused).map(([reason, count]) => [{ reason }, count]),
    ],
    [
      "route_requests_total",
      "counter",
      "Responses by learnt route.",
      byRoute(({ statuses }, labels) =>
        [...statuses].map(([kind, count]) => [{ ...labels, status: `${kind}xx` }, count])
      ),
    ],
    [
      "route_latency_seconds",
      "histogram",
      "Time to the response's head, by learnt route.",
      byRoute(({ times }, labels) => times.samples(labels)),
    ],
    [
      "route_blocked_seconds_total",
      "counter",
      "Time that a route held a thread without yielding.",
      byRoute(({ blockedMs }, labels) => [[labels, blockedMs / 1000]]),
    ],
    [
      "route_crashes_total",
      "counter",
      "Workers that a route has cost.",
      byRoute(({ crashes }, labels) => [[labels, crashes]]),
    ],
    [
      "route_overloaded",
      "gauge",
      "Whether a route's requests wait so long that they go unanswered.",
      byRoute((series, labels) => [[labels, Number(overloadedSeries.has(series))]]),
    ],
    [
      "overloaded_routes",
      "gauge",
      "Routes that are overloaded.",
      [...overloaded].map(([pool, routes]) => [{ pool }, routes.length]),
    ],
    [
      "client_connections",
      "gauge",
      "Connections of client pools by state.",
      byClient(({ connecting, connected, free }) => ({ connecting, busy: connected - free, free })),
    ],
    [
      "client_requests",
      "gauge",
      "Unfinished requests of client pools.",
      byClient(({ queued, running }) => ({ queued, running })),
    ],
    [
      "reloads_total",
      "counter",
      "Reloads by result.",
      Object.entries(collector.reloads).map(([result, count]) => [{ result }, count]),
    ],
    ["log_lines_dropped_total", "counter", "Lines that the log had no room for.", [[
      {},
      droppedLogLines(),
    ]]],
    ["status", "gauge", "What plugins report.", numbers],
    ["resident_memory_bytes", "gauge", "This process's memory.", [[{}, Deno.memoryUsage().rss]]],
  ];
  return families.map(([name, ...rest]) => family(`bulkhead_${name}`, ...rest)).join("");
}
