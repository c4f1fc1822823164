import { Timer } from "../../pipeline/util/timer.ts";
import { Flag } from "../wire/frames/frame.ts";
import type { Backend } from "./backend.ts";
import { Crew, type CrewHost } from "./crew.ts";
import { type LaneOptions, limitsOf } from "./lane_options.ts";
import type { MemoryBudget } from "./memory_budget.ts";
import { TICK_MS } from "./policy/constants.ts";
import { Policy } from "./policy/policy.ts";
import { Ticket } from "./policy/route_queue.ts";
import type { PooledRequest } from "./pooled_request.ts";
import { ProcessBackend } from "./process/process_backend.ts";
import { ThreadBackend } from "./thread/thread_backend.ts";

/**
 * Workers of one kind, and the requests that wait for them. An `"auto"` pool has two lanes, and any
 * other pool has one. A lane decides nothing: it tells its Policy what happens, and does what that says.
 */
export class Lane {
  readonly options: LaneOptions;
  readonly backend: Backend<PooledRequest>;
  readonly policy: Policy<PooledRequest>;
  readonly crew: Crew;
  /** How many wait, wherever they do. */
  queued = 0;
  readonly #host: CrewHost;
  readonly #memory: MemoryBudget;
  readonly #timer = new Timer();
  #timerAt = Infinity;
  /** Whether a review is about to run. Events that come together get one. */
  #isDue = false;

  constructor(options: LaneOptions, host: CrewHost, memory: MemoryBudget) {
    const { settings, max, reserve, maxWrittenOff } = this.options = options;
    this.#host = host;
    this.#memory = memory;
    const backend = this.backend = options.backend === "thread"
      ? new ThreadBackend(settings, 2 * (max + reserve) + Math.min(maxWrittenOff, 2 ** 16))
      : new ProcessBackend(options);
    this.policy = new Policy(limitsOf(options), {
      cpu: () => cpuTime(backend),
      affordable: () => memory.affordable(),
    });
    this.crew = new Crew(options, backend, this.policy, host, this.#reviewSoon);
    this.#lookAt(0);
  }

  offer(pooled: PooledRequest): void {
    const { lane } = this.options;
    pooled.lane = lane;
    pooled.ticket = new Ticket(pooled, pooled.route.queues[lane], pooled.arrived);
    this.queued++;
    if (!this.policy.arrived(pooled.ticket)) return this.#reviewSoon();
    this.backend.offer(pooled);
    this.#lookAt(pooled.arrived + TICK_MS);
  }

  /** Takes a request out of the queue. False if a Worker has claimed it after all. */
  withdraw(pooled: PooledRequest): boolean {
    return this.#remove(pooled, () => this.backend.withdraw(pooled));
  }

  /** The same, for one that can as well stay. */
  recall(pooled: PooledRequest): boolean {
    return this.#remove(pooled, () => this.backend.recall(pooled));
  }

  #remove({ ticket }: PooledRequest, fromBackend: () => boolean): boolean {
    if (this.policy.isPassed(ticket) && !fromBackend()) return false;
    this.policy.withdrawn(ticket);
    this.queued--;
    return true;
  }

  /** Returns how long it has waited. */
  claimed({ ticket, worker, since, arrived }: PooledRequest): number {
    this.queued--;
    // One that was passed to a free Worker was claimed then, though that may be noticed only now.
    const waited = (this.policy.wakeFor(ticket) === "now" ? ticket.since : since) - arrived;
    this.policy.claimed(ticket, worker!.seat, since);
    if (this.policy.rations) this.#reviewSoon();
    return waited;
  }

  waits({ ticket }: PooledRequest, cpu: number, time: number): void {
    this.policy.waits(ticket, cpu, time);
    this.#reviewSoon();
  }

  /** A Worker is done with a request. */
  released({ ticket, worker }: PooledRequest): void {
    const { policy } = this;
    policy.ended(ticket, worker!.seat, ticket.cost && performance.now());
    if (policy.rations || ticket.holds) this.#reviewSoon();
    else this.#lookAt(ticket.since + this.options.idleTimeout);
  }

  /** A request will get no answer. */
  lost({ ticket, route }: PooledRequest, why: "left" | "refused"): void {
    if (!this.policy.lost(ticket, why, performance.now())) return;
    this.#host.routes.overloadChanged(route);
    this.#reviewSoon();
  }

  readonly #reviewSoon = (): void => {
    if (this.#isDue) return;
    this.#isDue = true;
    queueMicrotask(this.#review);
  };

  #lookAt(time: number): void {
    if (time >= this.#timerAt || this.crew.isClosing) return;
    this.#timerAt = time;
    this.#timer.set(time - performance.now(), this.#tick);
  }

  readonly #tick = (): void => {
    this.#timerAt = Infinity;
    if (!this.#isDue) this.#review();
  };

  readonly #review = (): void => {
    const { backend, crew, policy } = this;
    if (crew.isClosing) return;
    this.#isDue = true;
    backend.sync();
    const now = performance.now();
    crew.observe(now);
    this.#isDue = false;
    const wasWarm = policy.staffing.warm;
    const { recall, pass, wake, start, retire, relieved, lookAt } = policy.decide(now);
    // From the back, so that Workers which claim meanwhile still take them in order.
    for (const ticket of recall) {
      if (!policy.isPassed(ticket) || !backend.recall(ticket.request)) continue;
      policy.recalled(ticket);
      this.#reviewSoon();
    }
    if (wake > 0) backend.wake(wake);
    for (const ticket of pass) {
      const { head } = ticket.request;
      head.flags = ticket.holds ? head.flags | Flag.Waits : head.flags & ~Flag.Waits;
      backend.offer(ticket.request, policy.wakeFor(ticket));
    }
    if (start) crew.start(start === "aside");
    for (const seat of retire) crew.retire(seat);
    if (relieved.length > 0) this.#host.routes.overloadChanged();
    if (policy.staffing.shortOfMemory) this.#memory.explain();
    if (policy.staffing.warm !== wasWarm) this.#host.staffed();
    this.#lookAt(lookAt);
  };

  /** Ends every Worker: when it is free, or at once. Resolves when only written-off threads are left. */
  close(how: "retire" | "stop"): Promise<void> {
    this.#timer.clear();
    return this.crew.close(how);
  }
}

function cpuTime(backend: Backend<PooledRequest>): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000 + (backend.usage?.().cpu ?? 0);
}
