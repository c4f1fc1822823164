import type { ContextInit } from "../../pipeline/context.ts";
import { wholeBody } from "../../pipeline/deno/peek.ts";
import { Flow } from "../../pipeline/flow.ts";
import { HttpError } from "../../pipeline/messages/http_error.ts";
import { Histogram } from "../../pipeline/telemetry/prometheus.ts";
import { IdTable } from "../../pipeline/util/id_table.ts";
import { Timer } from "../../pipeline/util/timer.ts";
import { workerEntry } from "../entries.ts";
import { checkDenoVersion } from "../runtime/version.ts";
import { unavailable } from "../wire/answer.ts";
import type { AppInfo } from "../wire/boot.ts";
import type { Whole } from "../wire/frames/head.ts";
import type { CrewHost } from "./crew.ts";
import { Lane } from "./lane.ts";
import { laneOptions } from "./lane_options.ts";
import { MemoryBudget } from "./memory_budget.ts";
import type { WorkerPoolOptions } from "./options.ts";
import { PoolLog } from "./pool_log.ts";
import { PooledRequest, type PooledRequestEvents } from "./pooled_request.ts";
import { checkEntry, checkWorkerOptions } from "./preflight.ts";
import type { LaneName } from "./policy/lane_choice.ts";
import { RouteSampler } from "./profiling/route_sampler.ts";
import { RouteMonitor } from "./routes/route_monitor.ts";
import { readSmall, smallLength } from "./small_body.ts";
import type { WorkerState } from "./policy/terms.ts";
import type { WorkerHandle } from "./worker_handle.ts";

/**
 * The age at which a request gets its timer and signal. Under load even quick ones grow older.
 * One that is `costly` gets them at once, which is cheaper than waking this thread for it.
 */
const ADOPT_MS = { few: 10, many: 100, look: 8, costly: 2 };
const FEW = 64;

const CLOSED = "The pool is closed";
const BROKEN = "No Worker can be started";

/** A pool's requests: it admits them, gives each to a lane, and sees them out. */
export class WorkerPool implements PooledRequestEvents, CrewHost {
  readonly options: WorkerPoolOptions;
  readonly requests = new IdTable<PooledRequest>();
  readonly routes: RouteMonitor;
  readonly sampler: RouteSampler;
  /** The shared lane is first and the exclusive one last. They are one unless the pool is `"auto"`. */
  readonly lanes: readonly Lane[];
  readonly queueWait = new Histogram();
  readonly log: PoolLog;
  readonly #start = Promise.withResolvers<void>();
  /** Whether someone waits for the start, and will report its failure. */
  #awaited = false;
  /** Requests whose small body is still coming. */
  readonly #receiving = new Set<AbortController>();
  readonly #mover = new Timer();
  readonly #adopter = new Timer();
  /** Requests up to this id are adopted or gone. */
  #adoptedId = 0;
  #lastWorkerId = 0;
  #empty: PromiseWithResolvers<void> | undefined;
  #closing: Promise<void> | undefined;

  constructor(options: WorkerPoolOptions) {
    checkDenoVersion();
    const { settings, backend } = this.options = options;
    if (backend === "thread" && settings.permissions) checkWorkerOptions();
    else if (backend === "thread") checkEntry(workerEntry());
    this.#start.promise.catch(() => {});
    this.routes = new RouteMonitor(options, () => this.#mover.set(0, this.#moveMisplaced));
    this.sampler = new RouteSampler(options, this.routes.tree);
    this.log = new PoolLog(options, this.routes);
    const memory = new MemoryBudget(options, () => ({
      loaded: this.count("serving") + this.count("retiring"),
      starting: this.count("starting"),
      elsewhere: this.#sum(({ backend }) => backend.usage?.().memory ?? 0),
    }));
    this.lanes = laneOptions(options).map((lane) => new Lane(lane, this, memory));
  }

  get isReady(): boolean {
    return !this.#empty &&
      this.lanes.every(({ policy: { staffing } }) =>
        staffing.warm && staffing.state !== "capped" && !staffing.broken
      );
  }

  get workers(): WorkerHandle[] {
    return this.lanes.flatMap(({ crew }) => [...crew.workers]);
  }

  get queued(): number {
    const { lanes } = this;
    return lanes[0]!.queued + (lanes[1]?.queued ?? 0);
  }

  get crashes(): number {
    return this.#sum(({ crew }) => crew.crashes);
  }

  count(state: WorkerState): number {
    return this.#sum(({ policy }) => policy.staffing.count[state]);
  }

  #sum(read: (lane: Lane) => number): number {
    return this.lanes.reduce((sum, lane) => sum + read(lane), 0);
  }

  #lane(name: LaneName): Lane {
    return this.lanes[name === "shared" ? 0 : this.lanes.length - 1]!;
  }

  handle(request: Request, init?: ContextInit): Promise<Response> {
    const refusal = this.#refusal();
    if (refusal) return Promise.resolve(unavailable(refusal));
    try {
      const flow = Flow.from(request, init);
      const whole = wholeBody(request);
      if (whole !== undefined) return this.#enqueue(request, flow, whole);
      if (request.bodyUsed || request.body!.locked) {
        throw new TypeError(
          "Cannot pass a request to a Worker: its body is already read or locked",
        );
      }
      const length = smallLength(request);
      return length === undefined
        ? this.#enqueue(request, flow, undefined)
        : this.#receive(request, flow, length);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  async #receive(request: Request, flow: Flow, length: number): Promise<Response> {
    const stop = new AbortController();
    this.#receiving.add(stop);
    try {
      const body = await readSmall(request, length, this.options.timeout, [
        flow.signal,
        stop.signal,
      ]);
      return stop.signal.aborted ? unavailable(CLOSED) : this.#enqueue(request, flow, body);
    } finally {
      this.#receiving.delete(stop);
      if (this.#isEmpty) this.#empty?.resolve();
    }
  }

  /** A `body` of undefined is streamed. */
  #enqueue(request: Request, flow: Flow, body: Whole | null | undefined): Promise<Response> {
    // A server's signal is costly to make. Any other caller's is there already.
    const eager = !flow.served;
    if (eager) flow.signal.throwIfAborted();
    const route = this.routes.routeOf(request);
    const lane = this.#lane(route.lane);
    if (lane.policy.staffing.broken) return Promise.resolve(unavailable(BROKEN));
    const pooled = new PooledRequest(this.requests.nextId(), route, request, body, flow, this);
    if (this.sampler.wants(route) && !this.#isStrained) this.sampler.pick(pooled);
    route.open++;
    route.choice.arrived();
    this.requests.add(pooled);
    lane.offer(pooled);
    if (eager) pooled.adopt();
    if (this.#empty) pooled.drain();
    if (route.queues[lane.options.lane].cost.cpu > ADOPT_MS.costly && !this.#adopter.armed) {
      pooled.adopt();
      this.#adoptedId = pooled.id;
    } else if (!this.#adopter.armed) this.#adopter.set(ADOPT_MS.look, this.#adopt);
    return pooled.response;
  }

  /** Whether it has no time to spare for a sample. */
  get #isStrained(): boolean {
    return this.routes.overloaded.size > 0 || this.queued > this.count("serving");
  }

  get #isEmpty(): boolean {
    return this.requests.size === 0 && this.#receiving.size === 0;
  }

  #refusal(): string | undefined {
    const { maxQueue } = this.options;
    if (this.#empty) return CLOSED;
    if (this.queued >= maxQueue) this.sync();
    return this.queued >= maxQueue
      ? `${maxQueue} requests wait for a Worker (maxQueue)`
      : undefined;
  }

  sync(): void {
    for (const { backend } of this.lanes) backend.sync();
  }

  readonly #adopt = (): void => {
    const { requests, options: { timeout, queueTimeout } } = this;
    const age = Math.min(
      requests.size <= FEW ? ADOPT_MS.few : ADOPT_MS.many,
      timeout,
      queueTimeout,
    );
    const born = performance.now() - age;
    while (this.#adoptedId !== requests.lastId) {
      const id = requests.after(this.#adoptedId);
      const pooled = requests.get(id);
      if (pooled && pooled.arrived > born) return this.#adopter.set(ADOPT_MS.look, this.#adopt);
      this.#adoptedId = id;
      pooled?.adopt();
    }
  };

  /** Moves the requests that waited in the shared lane when their route left it. */
  readonly #moveMisplaced = (): void => {
    if (this.lanes.length === 1) return;
    for (const pooled of this.requests.values()) {
      const { state, lane, route } = pooled;
      if (state !== "waiting" || lane !== "shared" || route.lane === lane) continue;
      if (this.#lane("shared").recall(pooled)) this.#lane("exclusive").offer(pooled);
      // A subprocess that has been offered it takes it soon, or gives it back.
      else this.#mover.set(ADOPT_MS.look, this.#moveMisplaced);
    }
  };

  withdraw(pooled: PooledRequest): boolean {
    return this.#lane(pooled.lane).withdraw(pooled);
  }

  claimed(pooled: PooledRequest): void {
    this.queueWait.observe(this.#lane(pooled.lane).claimed(pooled));
  }

  answered({ route, arrived, reported }: PooledRequest, status: number): void {
    // A framework catches its handlers' errors, and leaves only this.
    if (status >= 500 && !reported) this.routes.observer?.failed(route, `Answered ${status}`);
    this.routes.answered(route, status, arrived);
  }

  done(pooled: PooledRequest): void {
    this.requests.delete(pooled);
    pooled.route.open--;
    if (pooled.worker) this.#lane(pooled.lane).released(pooled);
    if (this.#isEmpty) this.#empty?.resolve();
  }

  waits(pooled: PooledRequest, cpu: number, time: number): void {
    this.#lane(pooled.lane).waits(pooled, cpu, time);
  }

  missed(pooled: PooledRequest, why: "left" | "refused" | "expired"): void {
    const lane = this.#lane(pooled.lane);
    if (why !== "expired") lane.lost(pooled, why);
    if (why !== "left" && lane.queued > 0) {
      this.log.adviseOnDeadlock(lane.policy.staffing, this.requests);
    }
  }

  error(message: string, pooled?: PooledRequest): void {
    this.log.error(message, pooled);
  }

  nextWorkerId(): number {
    return ++this.#lastWorkerId;
  }

  started(): Promise<void> {
    this.#awaited = true;
    return this.#start.promise;
  }

  get #isWarm(): boolean {
    return this.lanes.every(({ policy }) => policy.staffing.warm);
  }

  staffed(failure?: Error): void {
    if (failure) {
      if (!this.#awaited || this.#isWarm) this.error(failure.message);
      this.#start.reject(failure);
    } else if (this.#isWarm) this.#start.resolve();
    this.log.adviseOn(this.workers);
    for (const { options, policy } of this.lanes) {
      if (!policy.staffing.broken) continue;
      for (const pooled of this.requests.values()) {
        if (pooled.lane === options.lane) pooled.refuse(BROKEN);
      }
    }
  }

  /** What the first Worker learnt of the app. */
  get app(): AppInfo | undefined {
    return this.workers.find(({ app }) => app)?.app;
  }

  /**
   * Tells every Worker where its server listens, and has one call the app's `onListen`, as
   * `deno serve` does. Resolves with why the app then failed to load, if it did.
   */
  async listening(address: Deno.Addr): Promise<string | undefined> {
    this.options.settings.listener.actual = address;
    const first = this.workers.find(({ state }) => state === "serving");
    const told = this.workers.map((worker) => worker.listening(address, worker === first));
    return (await Promise.all(told)).find(Boolean);
  }

  close(): Promise<void> {
    return this.#closing ??= (async () => {
      this.#empty = Promise.withResolvers();
      for (const pooled of this.requests.values()) pooled.drain();
      if (!this.#isEmpty) await this.#empty.promise;
      this.#adopter.clear();
      this.#mover.clear();
      this.#start.reject(new Error("The pool was closed before it had started"));
      await Promise.all(this.lanes.map(async (lane) => {
        await lane.close("retire");
        await lane.backend.close();
      }));
    })();
  }

  destroy(): Promise<void> {
    for (const pooled of this.requests.values()) pooled.refuse(CLOSED);
    for (const stop of this.#receiving) stop.abort(new HttpError(503, CLOSED));
    for (const lane of this.lanes) lane.close("stop");
    return this.close();
  }
}
