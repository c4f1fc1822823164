/** The metrics that are read at a scrape. Every label comes from the config, none from a request. */
import { family, type Labels, type Sample } from "../../../pipeline/telemetry/prometheus.ts";
import type { PluginHost } from "../config/types.ts";
import {
  clientsOf,
  type ClientView,
  type StatusCollector,
  type Totals,
} from "./status_collector.ts";

const STATES = ["starting", "idle", "busy", "retiring"] as const;
/** Plugins are trusted, but one that keys its status by request must not flood Prometheus. */
export const MOST_STATUSES = 100;

export function exposition(
  collector: StatusCollector,
  current: object,
  ready: boolean,
  status: PluginHost["status"],
): string {
  const pools = [...collector.totals(current)];
  const clients = clientsOf(current);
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
    ["status", "gauge", "What plugins report.", numbers],
    ["resident_memory_bytes", "gauge", "This process's memory.", [[{}, Deno.memoryUsage().rss]]],
  ];
  return families.map(([name, ...rest]) => family(`bulkhead_${name}`, ...rest)).join("");
}
