/** What the pools and clients are doing now, for the page and for the metrics. */
import { targetsOf } from "../../../pipeline/target.ts";
import { Histogram } from "../../../pipeline/telemetry/prometheus.ts";
import type { PooledRequest } from "../../pool/pooled_request.ts";
import type { LaneName } from "../../pool/policy/lane_choice.ts";
import type { LearnedRoute } from "../../pool/routes/learned_route.ts";
import type { WorkerHandle } from "../../pool/worker_handle.ts";
import type { WorkerPool } from "../../pool/worker_pool.ts";
import { poolsOf, statsOf, type WorkersStats } from "../../workers.ts";
import { addTo } from "./latency.ts";
import { type RecentError, RecentErrors } from "./recent_errors.ts";
import { RouteStats } from "./route_stats.ts";

/** How many kinds of request the page lists. A client can make up any number of paths. */
const MOST_GROUPS = 6;
const MOST_ROUTES = 25;

export type ClientView =
  & { name: string }
  & Record<"connected" | "connecting" | "free" | "queued" | "running", number>;

/** Requests with one method and path: how many, and the milliseconds that the oldest has taken. */
export interface Group {
  label: string;
  count: number;
  longest: number;
}

/** All that the pools of one name have counted, those that a reload has replaced included. */
export interface Totals {
  stats: WorkersStats;
  queueWait: Histogram;
}

export class StatusCollector {
  readonly reloads = { ok: 0, failed: 0 };
  /** Why the last reload failed, until one succeeds. */
  reloadFailure: string | undefined;
  /** Replaced pools that still have Workers, and what the others had counted when they went. */
  readonly #old = new Map<WorkerPool, string>();
  readonly #past = new Map<string, Totals>();
  /** By the name of the pool. */
  readonly routes = new Map<string, RouteStats>();
  readonly #errors = new RecentErrors();
  #current: (() => object) | undefined;

  /** Starts to keep figures on the routes of the pools in `current()`, and after each reload. */
  follow(current: () => object): void {
    this.#current = current;
    for (const [pool, name] of named(current())) {
      const stats = this.routes.get(name) ??
        new RouteStats((route, message) => this.#errors.add(name, route?.toString(), message));
      this.routes.set(name, pool.routes.observer = stats);
    }
  }

  retire(generation: object): void {
    this.#pools(generation);
    for (const [pool, name] of named(generation)) this.#old.set(pool, name);
  }

  reloaded(failure?: string): void {
    this.reloads[failure === undefined ? "ok" : "failed"]++;
    this.reloadFailure = failure;
    if (this.#current) this.follow(this.#current);
  }

  #pools(current: object): [pool: WorkerPool, name: string, isOld: boolean][] {
    const now = named(current);
    for (const [pool, name] of this.#old) {
      if (!now.has(pool) && pool.workers.length > 0) continue;
      this.#old.delete(pool);
      if (!now.has(pool)) {
        add(this.#past, name, { stats: statsOf(pool), queueWait: pool.queueWait });
      }
    }
    return [...now, ...this.#old].map(([pool, name]) => [pool, name, !now.has(pool)]);
  }

  totals(current: object): Map<string, Totals> {
    const totals = new Map<string, Totals>();
    for (const [pool, name] of this.#pools(current)) {
      add(totals, name, { stats: statsOf(pool), queueWait: pool.queueWait });
    }
    for (const [name, past] of this.#past) if (totals.has(name)) add(totals, name, past);
    return totals;
  }

  /** The routes that are overloaded, by the name of their pool. */
  overloaded(current: object): Map<string, LearnedRoute[]> {
    return new Map([...named(current)].map(([pool, name]) => [name, [...pool.routes.overloaded]]));
  }

  /** Only the route whose key is `opened` comes with its whole sample, which is large. */
  view(current: object, opened: string | null) {
    const running: PooledRequest[] = [];
    const pools = this.#pools(current).map(([pool, name, old]) => {
      const stats = statsOf(pool);
      const held = Map.groupBy(pool.requests.values(), ({ worker }) => worker);
      for (const pooled of pool.requests.values()) if (pooled.worker) running.push(pooled);
      const { isolation, backend, reserve } = pool.options;
      const max = pool.options.max + reserve;
      const workers = pool.workers.map((worker) => workerView(worker, held.get(worker)));
      const overloaded = pool.routes.overloaded.size;
      const queue = groups(held.get(undefined) ?? []);
      return { name, old, isolation, backend, max, ...stats, workers, queue, overloaded };
    });
    const routes = [...named(current)]
      .flatMap(([pool, name]) => routeViews(pool, name, this.routes.get(name), opened))
      .sort((a, b) =>
        +b.overloaded - +a.overloaded || b.blocking - a.blocking || b.workers - a.workers ||
        b.rate - a.rate
      );
    const errors: RecentError[] = this.#errors.list();
    return {
      pools,
      running: groups(running),
      routes: routes.slice(0, MOST_ROUTES),
      errors,
      warnings: [
        ...new Set(poolsOf(current).flatMap(({ options }) => [...options.signs.warnings.values()])),
      ],
      clients: clientsOf(current),
    };
  }
}

/** The routes that have had a request lately, have one now, or have been heavy or are overloaded. */
function routeViews(
  pool: WorkerPool,
  name: string,
  stats: RouteStats | undefined,
  opened: string | null,
) {
  if (!stats) return [];
  const now = performance.now();
  const open = Map.groupBy(pool.requests.values(), ({ route }) => route);
  return [...pool.routes.tree.values()].flatMap((route) => {
    const figures = stats.recent(route, now);
    const sample = pool.sampler.sampleOf(route);
    if (
      route.open === 0 && !route.choice.heavy && figures.rate === 0 && !sample && !route.overloaded
    ) return [];
    const workers = new Set(open.get(route)?.flatMap(({ worker }) => worker ?? [])).size;
    const lane: LaneName = pool.lanes.length > 1 ? route.lane : pool.lanes[0]!.options.lane;
    const key = `${name} ${route.id}`;
    return {
      key,
      pool: name,
      route: String(route),
      lane,
      overloaded: route.overloaded,
      open: route.open,
      workers,
      ...figures,
      hottest: sample?.hottest.find(({ at }) => at) ?? sample?.hottest[0],
      sample: key === opened ? sample : undefined,
    };
  });
}

function workerView({ id, state, load, served }: WorkerHandle, requests: PooledRequest[] = []) {
  const shown = state === "serving" ? load > 0 ? "busy" : "idle" : state;
  return { id, state: shown, load, served, oldest: groups(requests.slice(0, 1))[0] };
}

function groups(requests: readonly PooledRequest[]): Group[] {
  const now = performance.now();
  return [...Map.groupBy(requests, ({ label }) => label)].map(([label, some]) => {
    const longest = now - some.reduce((first, { since }) => Math.min(first, since), now);
    return { label, count: some.length, longest };
  }).sort((a, b) => b.longest - a.longest).slice(0, MOST_GROUPS);
}

function add(all: Map<string, Totals>, name: string, { stats, queueWait }: Totals): void {
  const sum = all.get(name) ?? { stats: {} as WorkersStats, queueWait: new Histogram() };
  all.set(name, sum);
  for (const key of Object.keys(stats) as (keyof WorkersStats)[]) {
    sum.stats[key] = (sum.stats[key] ?? 0) + stats[key];
  }
  addTo(sum.queueWait, queueWait);
}

/** A pool goes by its module's file, with the folder if two would be alike, and else a number. */
function named(target: object): Map<WorkerPool, string> {
  const pools = poolsOf(target);
  const apps = [...new Set(pools.map((pool) => pool.options.settings.app))];
  const tail = (app: string, parts: number) => app.split("/").slice(-parts).join("/").slice(-80);
  const names = pools.map(({ options: { settings: { app } } }) =>
    tail(app, apps.some((other) => other !== app && tail(other, 1) === tail(app, 1)) ? 2 : 1)
  );
  return new Map(distinct(names).map((name, at) => [pools[at]!, name]));
}

function distinct(names: string[]): string[] {
  return names.map((name, at) => {
    const before = names.slice(0, at).filter((other) => other === name).length;
    return before > 0 ? `${name}#${before + 1}` : name;
  });
}

interface ClientLike {
  origin?: string;
  stats?: ClientView;
  address?: string;
  upstreams?: ClientLike[];
}

/** Known by shape, because the server does not import the client. An Agent counts as one. */
export function clientsOf(target: object): ClientView[] {
  const clients = (targetsOf(target) as ClientLike[])
    .filter(({ stats }) => typeof stats?.connected === "number")
    .flatMap((client): ClientLike[] => client.upstreams ?? [client]);
  const names = distinct(
    clients.map(({ origin = "agent", address }) => address ? `${origin} at ${address}` : origin),
  );
  return clients.map(({ stats }, at) => ({ ...stats!, name: names[at]! }));
}
