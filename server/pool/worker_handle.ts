import type { IdTable } from "../../pipeline/util/id_table.ts";
import { Timer } from "../../pipeline/util/timer.ts";
import type { AppInfo } from "../wire/boot.ts";
import { Flag, type Frame, frame, Kind, type Send, Why } from "../wire/frames/frame.ts";
import { describe } from "../wire/log.ts";
import type { Sign } from "../wire/sign.ts";
import type { Backend, WorkerLink, WorkerLinkEvents } from "./backend.ts";
import { BindingServer } from "./binding_server.ts";
import type { WorkerPoolOptions } from "./options.ts";
import { Seat } from "./policy/staffing.ts";
import type { WorkerState } from "./policy/terms.ts";
import type { AssignedWorker, PooledRequest } from "./pooled_request.ts";
import type { RouteSampler } from "./profiling/route_sampler.ts";
import { isDebuggerAttached } from "./stacks/debugger.ts";
import { StackProbe } from "./stacks/stack_probe.ts";
import { ThreadTraces } from "./state/thread_traces.ts";

/** For the app's own `close`. */
const RETIRE_MS = 5000;
/**
 * How long a thread has to end by itself before it is killed. Deno panics if a kill lands while it
 * loads a built-in module, so one that may only be slow gets longer: one that is loading the app,
 * and above all one that has said goodbye, since many that end together take seconds.
 */
const KILL_MS = { busy: 250, overdue: 3000, quiet: 20_000 };
/** A thread that has not ended this long after the kill is written off. */
const WRITE_OFF_MS = { first: 1000, eachOther: 100 };

export interface WorkerHandleEvents {
  readonly requests: IdTable<PooledRequest>;
  readonly workers: ReadonlySet<WorkerHandle>;
  readonly sampler: RouteSampler;
  changed(worker: WorkerHandle): void;
  warn(text: string): void;
  /** The app did not load. */
  failed(why: string): void;
  /** `unprompted` if no request was the cause, so that a new Worker may well do the same. */
  crashed(unprompted: boolean): void;
  /** The request that made a Worker crash or hang. */
  blame(pooled: PooledRequest): void;
  /** A route's code held a thread this long. */
  blocked(worker: WorkerHandle, routeId: number, ms: number): void;
  /** Logs an error, and lists it under its request's route. */
  error(message: string, pooled?: PooledRequest): void;
}

/** One Worker's life, as the listener sees it. */
export class WorkerHandle implements WorkerLinkEvents<PooledRequest>, AssignedWorker {
  state: WorkerState = "starting";
  served = 0;
  app: AppInfo | undefined;
  readonly id: number;
  readonly seat = new Seat();
  readonly link: WorkerLink;
  readonly probe: StackProbe;
  readonly #options: WorkerPoolOptions;
  readonly #events: WorkerHandleEvents;
  readonly #calls: BindingServer;
  readonly #timer = new Timer();
  readonly #traces = new ThreadTraces((text) => this.#events.warn(text));
  #pulse: number | undefined;
  #busySince: number | undefined;
  #crashed = false;
  #heard: ((failure: string) => void) | undefined;
  #killAfter = KILL_MS.quiet;

  constructor(
    id: number,
    backend: Backend<PooledRequest>,
    options: WorkerPoolOptions,
    events: WorkerHandleEvents,
    canWait: boolean,
  ) {
    this.id = id;
    this.#options = options;
    this.#events = events;
    this.#calls = new BindingServer(options.bindings, this.send, () => this.link.backlog ?? 0);
    this.link = backend.start(this, canWait);
    this.probe = new StackProbe(this.link, this.send, options.stacks);
    this.#awaitReady();
  }

  #awaitReady(): void {
    const { startTimeout } = this.#options;
    this.#timer.set(startTimeout, () => {
      if (isDebuggerAttached()) return this.#awaitReady();
      this.#killAfter = KILL_MS.overdue;
      this.#fail(`it took over ${startTimeout} ms (startTimeout)`);
    });
  }

  get load(): number {
    return this.seat.load;
  }

  get room(): number {
    return this.state === "serving" ? this.#options.settings.capacity - this.load : 0;
  }

  get #running(): boolean {
    return this.state === "starting" || this.state === "serving" || this.state === "retiring";
  }

  readonly send: Send = (frame) => {
    if (this.#running) this.link.send(frame);
  };

  /** How long it has been seen to have no room and to take nothing. Undefined while it has room. */
  busyFor(now: number): number | undefined {
    const { idle, pulse } = this.link;
    if (idle || pulse !== this.#pulse) this.#busySince = idle ? undefined : now;
    this.#pulse = pulse;
    return idle ? undefined : now - (this.#busySince ??= now);
  }

  claimed(pooled: PooledRequest): void {
    pooled.claimed(this);
    if (!this.#running) pooled.lost();
    else if (this.state === "retiring" && this.#isAlone) this.#makeWay();
  }

  released(): void {
    this.served++;
    this.#pulse = undefined;
    if (this.load === 0 && this.state === "retiring") this.#awaitRetired();
  }

  receive(received: Frame): void {
    if (!this.#running) return;
    switch (received.kind) {
      case Kind.Ready:
        this.#killAfter = KILL_MS.busy;
        this.app = JSON.parse(received.text);
        return this.#enter("serving");
      case Kind.Sampled:
        return this.#events.sampler.sampled(received);
      case Kind.Blocked:
        this.#events.sampler.blocked(received, this);
        return this.#events.blocked(this, received.id, received.value / 1000);
      case Kind.Ping:
        return this.probe.pong();
      case Kind.Fault:
        return this.#fault(received);
      case Kind.Listening:
        return this.#heard?.(received.text);
      case Kind.Warning:
        return this.#events.warn(received.text);
      case Kind.Sign:
        return this.#sign(JSON.parse(received.text));
      case Kind.Retire:
        return this.state === "retiring" && this.load === 0 ? this.#awaitRetired() : this.retire();
      case Kind.Retired:
        this.#killAfter = KILL_MS.quiet;
        return this.stop();
      case Kind.Call:
        return void this.#calls.call(received);
      case Kind.Cancel:
        return this.#calls.cancel(received.id);
    }
    const pooled = this.#events.requests.get(received.id);
    if (pooled?.worker !== this) return;
    try {
      pooled.receive(received);
    } catch (error) {
      this.#events.error(`${pooled.label} failed: ${describe(error)}`, pooled);
      pooled.fail();
    }
  }

  #sign(sign: Sign): void {
    if (sign[0] === "variable" || sign[0] === "addon" || sign[0] === "thread") {
      this.#traces.add(sign);
    } else this.#options.signs.reported(this, sign);
  }

  #fault({ id, flags, text }: Frame): void {
    if (this.state === "starting") return this.#fail(text);
    const fatal = (flags & Flag.Failed) !== 0;
    const pooled = this.#events.requests.get(id);
    this.#events.error(fatal && id === 0 ? `A Worker failed: ${text}` : text, pooled);
    if (fatal) this.#crash(id === 0, pooled);
  }

  /** Its only request, or else the one whose code is on its thread. */
  get #culprit(): PooledRequest | undefined {
    return this.load === 1 ? this.requests()[0] : this.#events.requests.get(this.link.running);
  }

  #crash(unprompted: boolean, culprit: PooledRequest | undefined): void {
    if (culprit) this.#events.blame(culprit);
    if (!this.#crashed) this.#events.crashed(unprompted);
    this.#crashed = true;
  }

  #fail(why: string): void {
    this.#events.failed(why);
    this.stop();
  }

  /** Tells it where the listener is. Resolves with why its app then failed to load, or with "". */
  listening(address: Deno.Addr, isFirst: boolean): Promise<string> {
    this.send(frame(Kind.Listening, 0, { text: JSON.stringify(address), value: Number(isFirst) }));
    if (!isFirst || !this.app?.listen || this.load > 0) return Promise.resolve("");
    return new Promise((resolve) => this.#heard = resolve);
  }

  /** Lets it finish what it has, and then ends it. */
  retire(): void {
    if (this.state === "starting") return this.stop();
    if (this.state !== "serving") return;
    this.send(frame(Kind.Retire));
    this.#enter("retiring");
    this.#awaitRetired();
    if (this.#isAlone && this.load > 0) this.#makeWay();
  }

  /** Whether its clients expect to share one Worker, so that none may stay behind on an old one. */
  get #isAlone(): boolean {
    return this.#options.settings.shared && this.#options.max === 1 &&
      this.#options.isolation !== "auto";
  }

  #makeWay(): void {
    for (const pooled of this.requests()) pooled.drain();
    // New requests wait for its successor, and must not wait in vain.
    const ms = this.#options.queueTimeout / 2;
    if (this.#options.settings.single) this.#timer.set(ms, () => this.cutRequests(ms));
  }

  /** Fails the requests that it has had `ms` to finish. The app can then clean up. */
  cutRequests(ms: number): void {
    for (const pooled of this.requests()) {
      pooled.cut(`after ${ms} ms, because the app's next copy waits for this one to end`);
    }
  }

  #awaitRetired(): void {
    const { isJobs, finishTime } = this.#options.settings;
    const ms = isJobs ? RETIRE_MS + finishTime : RETIRE_MS;
    this.#timer.set(ms, () => {
      if (this.load > 0) return;
      this.#events.warn(`A Worker was stopped, still busy ${ms} ms after it was asked to end`);
      this.stop();
    });
  }

  /** Ends it now. Its requests fail. */
  stop(): void {
    if (!this.#running) return;
    const cut = this.#culprit ?? this.requests()[0];
    if (cut && !cut.reported) {
      const line = `${cut.label} was still running when its Worker was stopped`;
      this.probe.explainIfRunning(line, (text) => this.#events.error(text, cut));
    }
    // Code that is blocked in `clientGone` must be woken, or its thread could not end.
    for (const { id } of this.requests()) this.send(frame(Kind.Reset, id, { value: Why.Gone }));
    this.link.stop();
    this.#enter("stopping");
    if (this.link.kill) this.#timer.set(this.#killAfter, () => this.#kill());
  }

  #kill(): void {
    this.link.kill!();
    const { first, eachOther } = WRITE_OFF_MS;
    const others = this.#events.workers.size - 1;
    this.#timer.set(first + others * eachOther, () => this.#enter("stuck"));
  }

  /** One of its requests is past its deadline, and it has not let go of that. */
  hung(): void {
    const culprit = this.#running && this.#culprit;
    if (culprit) this.#events.blame(culprit);
    this.stop();
  }

  garbled(error: unknown): void {
    this.#lose(`what it wrote cannot be read: ${describe(error)}`);
    this.stop();
  }

  exited(reason: string): void {
    this.#lose(describe(reason));
    this.#traces.ended();
    this.#enter("gone");
  }

  /** Reports an end that nobody asked for. */
  #lose(why: string): void {
    if (this.state === "starting") this.#events.failed(`its Worker ended: ${why}`);
    else if (this.state === "serving" || (this.state === "retiring" && this.load > 0)) {
      const had = this.requests().slice(0, 3).map(({ label }) => ` under ${label}`).join(",");
      this.#events.error(`A Worker ended${had}: ${why}`, this.#culprit);
      this.#crash(this.load === 0, this.#culprit);
    }
  }

  requests(): PooledRequest[] {
    if (this.load === 0) return [];
    return this.#events.requests.values().filter(({ worker }) => worker === this);
  }

  #enter(state: WorkerState): void {
    this.state = state;
    this.#timer.clear();
    if (!this.#running) {
      this.#calls.cancelAll();
      this.#heard?.("");
      for (const pooled of this.requests()) pooled.lost();
    }
    this.#events.changed(this);
  }
}
