import { isTracing, runInTrace } from "../../pipeline/telemetry/otel.ts";
import { IdTable } from "../../pipeline/util/id_table.ts";
import type { WorkerSettings } from "../wire/boot.ts";
import { AHEAD_MS } from "../wire/cost.ts";
import { Flag, type Frame, frame, Kind, MAX_VALUE, type Send } from "../wire/frames/frame.ts";
import { describe } from "../wire/log.ts";
import type { SampleResult } from "../wire/profile.ts";
import { ListenerNews } from "./app/listener_news.ts";
import { BindingClient } from "./binding_client.ts";
import { BlockMeter } from "./block_meter.ts";
import { CostMeter } from "./cost_meter.ts";
import { followTasks, runAsTask, runOutsideTasks } from "./current_task.ts";
import { Exit } from "./exit.ts";
import type { FaultHandler } from "./faults.ts";
import type { LoadedApp } from "./load_app.ts";
import { collectLoadGarbage } from "./load_garbage.ts";
import { Outlet } from "./outlet.ts";
import { sample } from "./profiling/sample.ts";
import { Task, type TaskHost } from "./task.ts";
import { threadTimes } from "./thread_clock.ts";
import type { ThreadPort } from "./thread_port.ts";

/** After this many claims in a row, the Worker's own timers and I/O get a turn. */
const CLAIMS_PER_TURN = 64;
/** How long a Worker that has just finished its work blocks for more. Its own timers wait too. */
const NAP_MS = 1;
/** A nap counts as this many claims, so the event loop waits a few milliseconds at most. */
const NAP_COST = 12;
/** The same for a request that is left open. Its answer, and the listener, wait for that turn. */
const OPEN_COST = 16;

/** A Worker's loop: it reads its inbox, claims requests while it has room, and retires. */
export class WorkerLoop implements TaskHost, FaultHandler {
  readonly calls: BindingClient;
  readonly listener: ListenerNews;
  readonly settings: WorkerSettings;
  readonly send: Send;
  readonly #port: ThreadPort;
  readonly #outlet: Outlet | undefined;
  readonly #meter: BlockMeter<Task>;
  readonly #costs: CostMeter<Task>;
  /** The CPU time that the thread had used before the app. */
  readonly #bootCpu = threadTimes().cpu;
  readonly #tasks = new IdTable<Task>();
  /** Heads that were too large for the shared queue, and have now come. */
  readonly #arrived: Frame[] = [];
  #app: LoadedApp | undefined;
  /** Requests claimed and not done, those whose head is still to come included. */
  #load = 0;
  #claims = 0;
  #claimsAtNap = 0;
  #budget = CLAIMS_PER_TURN;
  #state: "serving" | "retiring" | "retired" = "serving";
  #turning = false;

  constructor(port: ThreadPort, settings: WorkerSettings) {
    this.#port = port;
    this.settings = settings;
    if (settings.outlet !== undefined) this.#outlet = new Outlet(settings.outlet, port.send);
    this.send = this.#outlet?.send ?? port.send;
    this.listener = new ListenerNews(settings.listener, this.send);
    this.calls = new BindingClient(this.send, settings.bindings);
    this.#meter = new BlockMeter({
      running: (id) => port.queue.setRunning(port.seat, id),
      blocked: ({ routeId }, ms, slept) =>
        this.send(
          frame(Kind.Blocked, routeId, {
            value: Math.min(ms * 1000, MAX_VALUE),
            flags: slept ? Flag.Slept : 0,
          }),
        ),
    });
    this.#costs = new CostMeter(settings.shared, ({ id }, cpu, time, isOver) => {
      // The listener answers the end of a slow request with the next, and this Worker is the warmest.
      if (isOver && !settings.shared && this.#state === "serving") {
        port.queue.setRunning(port.seat, 0);
        port.queue.setIdle(port.seat, true);
      }
      const value = Math.min(cpu * 1000, MAX_VALUE);
      this.send(
        frame(Kind.Cost, id, { value, text: time.toFixed(2), flags: isOver ? 0 : Flag.Waits }),
      );
    });
    // An app may call a binding as it loads. The timer is there because `waitAsync` alone does not
    // keep an event loop alive.
    setInterval(() => {}, 2 ** 30);
    port.wakeup.answer(() => {
      this.#turn();
      return true;
    });
  }

  serve(app: LoadedApp): void {
    if (this.#state !== "serving") return;
    this.#app = app;
    // It makes each await slower by about 0.3 µs.
    if (this.settings.followsPromises) followTasks((task) => this.#meter.switchTo(task));
    const { cpu } = threadTimes();
    const cost = { cpu, app: cpu - this.#bootCpu };
    this.send(frame(Kind.Ready, 0, { text: JSON.stringify({ ...app.info, cost }) }));
    // It only saves memory, so its failure must not cost the Worker.
    collectLoadGarbage(() => this.#claims).catch(() => {});
    this.#turn();
  }

  get #hasRoom(): boolean {
    return this.#load < this.settings.capacity && this.#state === "serving" &&
      this.#app !== undefined && !this.#port.queue.isStopped(this.#port.seat);
  }

  #turn(): void {
    if (this.#turning) return;
    this.#turning = true;
    this.#meter.yielded();
    const { queue, seat } = this.#port;
    do {
      queue.setIdle(seat, false);
      this.poll();
      while (this.#arrived.length > 0) this.#start(this.#arrived.shift()!);
      for (let head; this.#hasRoom && this.#budget > 0 && (head = queue.claim(seat));) {
        this.#claimed(head);
      }
      queue.setIdle(seat, this.#hasRoom && this.#budget > 0);
      // A request posted just before the line above woke nobody.
    } while (this.#hasRoom && this.#budget > 0 && (queue.waiting || this.#nap()));
    this.#turning = false;
    this.#costs.yields();
  }

  /** Waking from this costs both threads much less than waking from the event loop. */
  #nap(): boolean {
    if (this.#load > 0 || this.#claims === this.#claimsAtNap) return false;
    this.#claimsAtNap = this.#claims;
    this.#budget = Math.max(this.#budget - NAP_COST, 1);
    return this.#port.wakeup.nap(NAP_MS);
  }

  #claimed(head: Frame): void {
    const { queue } = this.#port;
    this.#outlet?.claimed(head.id);
    this.#load++;
    if (++this.#claims >= this.settings.maxRequests) this.#retire();
    this.#spend(1);
    if (head.flags & Flag.Deferred) queue.listenerWakeup.ring();
    else this.#start(head);
  }

  #spend(claims: number): void {
    if (this.#budget <= 0 || (this.#budget -= claims) > 0) return;
    setImmediate(() => {
      this.#budget = CLAIMS_PER_TURN;
      this.#turn();
    });
  }

  #start(head: Frame): void {
    const task = new Task(head, this);
    this.#tasks.add(task);
    // First, so that the profiler's start does not count as the route's cost.
    if (head.flags & Flag.Sample) this.#sample(task, head.flags);
    const expected = this.#costs.begin(task, (head.flags & Flag.Waits) !== 0);
    this.#run(task, () => task.run(this.#app!.handler));
    if (!this.settings.shared) return;
    // So a shared Worker that has a backlog, and whose turns are long, claims little more.
    const open = this.#tasks.get(task.id) ? OPEN_COST : 0;
    this.#spend(Math.max(CLAIMS_PER_TURN * expected / AHEAD_MS, open));
  }

  /**
   * The profiler's start holds the thread, so a Worker that has other requests declines. So does one
   * that was only quicker than the chosen one. A later request is then sampled instead.
   */
  #sample(task: Task, flags: number): void {
    const report = (result: SampleResult) =>
      this.send(frame(Kind.Sampled, task.routeId, { text: JSON.stringify(result) }));
    if (this.#load > 1 || !this.#port.queue.maySample(this.#port.seat)) report({});
    else task.waitUntil(runOutsideTasks(() => sample(flags, task.completed).then(report)));
  }

  #run(task: Task, code: () => void): void {
    const interrupted = this.#meter.switchTo(task);
    try {
      // So that Deno's own `fetch` spans join the request's trace, as under `deno serve`.
      runAsTask(task, isTracing() ? () => runInTrace(task.carried, code) : code);
    } finally {
      this.#meter.switchTo(interrupted);
    }
  }

  lap(task: Task): void {
    this.#meter.lap();
    if (this.#turning || this.settings.followsPromises || this.settings.shared) return;
    this.#meter.chargeCpu(task, performance.now() - task.startedAt);
  }

  finishing(task: Task): void {
    this.#costs.end(task);
  }

  poll(): void {
    for (let next; (next = this.#port.next());) {
      const received = next;
      switch (received.kind) {
        case Kind.Head:
          // Starting it here could run one handler inside another.
          this.#arrived.push(received);
          this.#port.wakeup.ring();
          break;
        case Kind.Result:
          this.calls.receive(received);
          break;
        case Kind.Retire:
          this.#retire();
          break;
        case Kind.Ping:
          setImmediate(() => this.send(received));
          break;
        case Kind.Listening:
          this.listener.receive(received);
          break;
        default:
          this.#deliver(received);
      }
    }
  }

  #deliver(received: Frame): void {
    const task = this.#tasks.get(received.id);
    if (task) return this.#run(task, () => task.receive(received));
    const early = this.#arrived.findIndex((head) => head.id === received.id);
    if (early < 0 || received.kind !== Kind.Reset) return;
    this.#arrived.splice(early, 1);
    this.send(frame(Kind.Done, received.id));
    this.done(received.id);
  }

  block(until: () => boolean, ms: number): void {
    this.#port.wakeup.block(() => (this.poll(), until()), ms);
  }

  done(id: number): void {
    const task = this.#tasks.get(id);
    if (task) this.#tasks.delete(task);
    this.#load--;
    if (this.#state !== "serving") this.#retire();
    // The caller may be in the middle of a handler, or of that request's async context.
    else if (!this.#turning) runOutsideTasks(() => queueMicrotask(() => this.#turn()));
  }

  fault(error: unknown, task: Task | undefined): void {
    const text = describe(error);
    const { single, isJobs } = this.settings;
    if (single && !isJobs && this.#app && !(error instanceof Exit)) {
      this.send(frame(Kind.Fault, task?.id, { text: task?.blame(text) ?? `Uncaught ${text}` }));
      return task?.isUnanswered ? task.abandon() : undefined;
    }
    this.send(frame(Kind.Fault, task?.id, { flags: Flag.Failed, text: task?.blame(text) ?? text }));
    this.#retire();
    task?.abandon();
  }

  hasOthers(task: Task | undefined): boolean {
    return this.#load > (task && this.#tasks.get(task.id) ? 1 : 0);
  }

  /** False if the app has yet to load. */
  askToRetire(): boolean {
    if (this.#app) this.#retire();
    return this.#app !== undefined;
  }

  #retire(): void {
    if (this.#state === "serving") {
      this.#state = "retiring";
      this.#port.queue.setIdle(this.#port.seat, false);
      this.send(frame(Kind.Retire));
    }
    if (this.#load > 0 || this.#state === "retired") return;
    this.#state = "retired";
    // A stray rejection of the last request is reported only once the microtasks have run.
    setImmediate(async () => {
      await this.#app?.close().catch((error) => {
        this.send(frame(Kind.Fault, 0, { text: `Cannot close the app: ${describe(error)}` }));
      });
      this.send(frame(Kind.Retired));
    });
  }
}
