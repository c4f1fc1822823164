import type { IdTable } from "../../pipeline/util/id_table.ts";
import type { Backend } from "./backend.ts";
import type { LaneOptions } from "./lane_options.ts";
import type { Policy } from "./policy/policy.ts";
import type { Seat } from "./policy/staffing.ts";
import type { PoolLog } from "./pool_log.ts";
import type { PooledRequest } from "./pooled_request.ts";
import { checkDescriptors } from "./preflight.ts";
import type { RouteSampler } from "./profiling/route_sampler.ts";
import type { RouteMonitor } from "./routes/route_monitor.ts";
import { WorkerHandle, type WorkerHandleEvents } from "./worker_handle.ts";

/** A Worker takes six. Growth leaves the rest to connections. */
const DESCRIPTORS = { first: 16, more: 64 };

/** What a lane's Workers need of their pool. */
export interface CrewHost {
  readonly requests: IdTable<PooledRequest>;
  readonly routes: RouteMonitor;
  readonly sampler: RouteSampler;
  readonly log: PoolLog;
  nextWorkerId(): number;
  /** A Worker has loaded the app or failed to, or none can be started. */
  staffed(failure?: Error): void;
}

/** A lane's Workers: it starts and retires them when told to, and tells the policy how they fare. */
export class Crew implements WorkerHandleEvents {
  readonly workers = new Set<WorkerHandle>();
  readonly requests: IdTable<PooledRequest>;
  readonly sampler: RouteSampler;
  crashes = 0;
  readonly #options: LaneOptions;
  readonly #backend: Backend<PooledRequest>;
  readonly #policy: Policy<PooledRequest>;
  readonly #host: CrewHost;
  readonly #review: () => void;
  #closed: PromiseWithResolvers<void> | undefined;

  /** `review` asks for a new decision. */
  constructor(
    options: LaneOptions,
    backend: Backend<PooledRequest>,
    policy: Policy<PooledRequest>,
    host: CrewHost,
    review: () => void,
  ) {
    this.#options = options;
    this.#backend = backend;
    this.#policy = policy;
    this.#host = host;
    this.#review = review;
    this.requests = host.requests;
    this.sampler = host.sampler;
  }

  get isClosing(): boolean {
    return this.#closed !== undefined;
  }

  /** Notes which Workers are blocked, and names a route that has long held a shared one. */
  observe(now: number): void {
    const { isolation, lane } = this.#options;
    const learns = isolation === "auto" && lane === "shared";
    for (const worker of this.workers) {
      const busyFor = worker.seat.busyFor = worker.busyFor(now);
      if (!learns || worker.room <= 0 || !(busyFor! > this.#policy.stallAfter)) continue;
      const running = this.requests.get(worker.link.running);
      if (running) this.#host.routes.stalled(running.route, busyFor!);
    }
  }

  start(aside: boolean): void {
    const options = this.#options;
    try {
      const needed = this.workers.size < options.min ? DESCRIPTORS.first : DESCRIPTORS.more;
      checkDescriptors(options.settings.app, needed);
      const worker = new WorkerHandle(
        this.#host.nextWorkerId(),
        this.#backend,
        options,
        this,
        aside,
      );
      this.workers.add(worker);
      this.#policy.staffing.started(worker.seat, performance.now());
    } catch (cause) {
      this.#failStart(new Error(`Cannot start a Worker: ${(cause as Error).message}`, { cause }));
    }
  }

  retire(seat: Seat): void {
    for (const worker of this.workers) if (worker.seat === seat) worker.retire();
  }

  failed(why: string): void {
    const error = new Error(`Cannot load ${this.#options.settings.app}: ${why}`);
    // The app's own stack is in the message, and this thread's says nothing.
    error.stack = `Error: ${error.message}`;
    this.#failStart(error);
  }

  #failStart(error: Error): void {
    this.#policy.staffing.failed(performance.now());
    this.#host.staffed(error);
    this.#review();
  }

  changed(worker: WorkerHandle): void {
    const { staffing } = this.#policy;
    const { state } = worker;
    staffing.changed(worker.seat, state, performance.now());
    if (state === "gone") this.workers.delete(worker);
    if (state === "serving") {
      const { cpu, app } = worker.app!.cost!;
      staffing.cost = { cpu: cpu + this.#backend.startCpu, app };
    }
    if (state === "stuck") {
      const count = `${staffing.count.stuck} of ${this.#options.maxWrittenOff} (maxWrittenOff)`;
      this.#options.logger.error(`A thread that could not be stopped is written off: ${count}`);
    }
    if (state === "serving" || (staffing.broken && !this.isClosing)) this.#host.staffed();
    this.#settle();
    this.#review();
  }

  crashed(unprompted: boolean): void {
    this.crashes++;
    if (unprompted) this.#policy.staffing.backOff(performance.now());
  }

  blame({ route }: PooledRequest): void {
    this.#host.routes.crashed(route);
  }

  blocked({ seat }: WorkerHandle, routeId: number, ms: number): void {
    const route = this.#host.routes.tree.get(routeId);
    if (!route) return;
    const isWarmUp = this.#policy.forgives(seat, route.queues[this.#options.lane], ms);
    this.#host.routes.blocked(route, ms, isWarmUp);
  }

  warn(text: string): void {
    this.#host.log.warnOnce(text);
  }

  error(message: string, pooled?: PooledRequest): void {
    this.#host.log.error(message, pooled);
  }

  close(how: "retire" | "stop"): Promise<void> {
    const closed = this.#closed ??= Promise.withResolvers();
    for (const worker of this.workers) worker[how]();
    this.#settle();
    return closed.promise;
  }

  #settle(): void {
    if (this.workers.size === this.#policy.staffing.count.stuck) this.#closed?.resolve();
  }
}
