import { Flag, type Frame, frame, Kind } from "../../wire/frames/frame.ts";
import { StreamPort } from "../../wire/frames/stream_port.ts";
import { packValue } from "../../wire/frames/values.ts";
import type { WorkerLink, WorkerLinkEvents } from "../backend.ts";
import { subprocessPorts } from "../stacks/debugger.ts";
import type { Launch } from "./launch.ts";
import type { RouteCosts, RoutedJob } from "./route_costs.ts";
import { startSubprocess, type Subprocess } from "./subprocess.ts";
import { readUsage } from "./usage.ts";

/** A subprocess gives up on a stack sooner than this, unless it is frozen as a whole. */
const STACK_MS = 5000;

/** What a link tells its backend. */
interface ProcessLinkEvents<J> {
  readonly costs: RouteCosts;
  returned(job: J): void;
  /** It may have room. */
  changed(): void;
  /** It has used this many more milliseconds of CPU. */
  used(cpu: number): void;
  gone(): void;
}

/**
 * The listener's end of one subprocess.
 *
 *     listener ⇄ wire ⇄ relay ⇄ shared memory ⇄ Worker → outlet → listener
 *
 * Invariants:
 * - An offered job is either claimed by the Worker or returned by the relay, never both.
 * - The Worker writes its claim to the outlet before it runs a job. So however the process dies,
 *   the jobs still offered have not run, and go to another.
 * - Where the outlet cannot be opened, the Worker's frames take the wire. Then no job is sent
 *   ahead, and one that is still offered at a sudden death fails, since it may have run.
 * - The two sockets keep no order between them.
 */
export class ProcessLink<J extends RoutedJob> implements WorkerLink {
  pulse = 0;
  running = 0;
  /** Its resident bytes, as last reported. */
  memory = 0;
  readonly ended: Promise<void>;
  readonly #worker: WorkerLinkEvents<J>;
  readonly #backend: ProcessLinkEvents<J>;
  readonly #process: Subprocess;
  readonly #port: StreamPort;
  readonly #isExclusive: boolean;
  readonly #offered = new Map<number, { job: J; cost: number }>();
  /** The sum of the offered jobs' costs. */
  #offeredCost = 0;
  /** The route and the cost of the job that the Worker took last. */
  #lastRoute: object | undefined;
  #lastCost = 0;
  #hasOutlet = false;
  /** It takes no jobs while it is `paused`, that is blocked, nor once it is `leaving`. */
  #state: "open" | "paused" | "leaving" = "open";
  #reason: string | undefined;
  #stack: PromiseWithResolvers<string> | undefined;

  constructor(launch: Launch, worker: WorkerLinkEvents<J>, backend: ProcessLinkEvents<J>) {
    this.#worker = worker;
    this.#backend = backend;
    this.#isExclusive = launch.isExclusive;
    const { wire, outlet, ended } = this.#process = startSubprocess(launch);
    const broken = (error: unknown) => this.#end(String(error));
    const receive = (received: Frame) => this.#receive(received);
    this.#port = new StreamPort(wire, receive, broken);
    new StreamPort(outlet, (received) => (this.#hasOutlet = true, receive(received)), broken);
    for (const socket of [wire, outlet]) socket.on("data", backend.changed);
    wire.on("close", () => this.#state = "leaving");
    this.send(frame(Kind.Boot, 0, { bytes: packValue(launch.boot) }));
    this.ended = ended.then((status) => {
      for (const id of this.#offered.keys()) this.#hasOutlet ? this.#giveBack(id) : this.claim(id);
      this.#stack?.resolve("");
      backend.gone();
      worker.exited(this.#reason ?? status);
      backend.changed();
    });
  }

  get room(): number {
    return this.#state === "open" ? this.#worker.room - this.#offered.size : 0;
  }

  get idle(): boolean {
    return this.room > 0;
  }

  /** The milliseconds that a job would wait behind those it has, or Infinity if none should. */
  get workAhead(): number {
    if (this.#state !== "open" || !this.#isExclusive || !this.#hasOutlet) return Infinity;
    return this.#offeredCost + (this.#worker.room > 0 ? 0 : this.#lastCost || Infinity);
  }

  offer(job: J): void {
    const cost = this.#backend.costs.of(job);
    this.#offered.set(job.head.id, { job, cost });
    this.#offeredCost += cost;
    this.send(job.head);
  }

  /** Counts an offered job as the Worker's. */
  claim(id: number): void {
    const job = this.#take(id);
    if (!job) return;
    this.pulse++;
    this.#worker.claimed(job);
  }

  send(sent: Frame): void {
    if (sent.kind === Kind.Retire) this.#state = "leaving";
    this.#port.send(sent);
  }

  stop(): void {
    this.#end("it was stopped");
  }

  async stack(): Promise<string> {
    const { promise, reject } = this.#stack = Promise.withResolvers();
    const timer = setTimeout(reject, STACK_MS, new Error("its process does not answer"));
    this.send(frame(Kind.Stack));
    try {
      return await promise;
    } finally {
      clearTimeout(timer);
      this.#stack = undefined;
      if (this.#reason !== undefined) this.#process.kill();
    }
  }

  #end(reason: string): void {
    this.#reason ??= reason;
    this.#state = "leaving";
    if (!this.#stack) this.#process.kill();
  }

  #receive(received: Frame): void {
    switch (received.kind) {
      case Kind.Claimed:
        return this.#claimed(received);
      case Kind.Returned:
        this.#pause();
        this.running = received.value;
        return this.#giveBack(received.id);
      case Kind.Resume:
        if (this.#state === "paused") this.#state = "open";
        this.running = 0;
        return;
      case Kind.Usage: {
        const { cpu, memory } = readUsage(received);
        this.memory = memory;
        return this.#backend.used(cpu);
      }
      case Kind.Stack:
        if (received.flags & Flag.Failed) return this.#stack?.reject(new Error(received.text));
        return this.#stack?.resolve(received.text);
      case Kind.Inspecting:
        subprocessPorts.add(received.value);
        return void this.ended.then(() => subprocessPorts.delete(received.value));
      case Kind.Exited:
        this.#stack?.resolve("");
        this.#end(received.text);
        // With an outlet, a claim may still be on its way.
        return this.#hasOutlet ? undefined : this.#giveAllBack();
      case Kind.Retire:
        this.#state = "leaving";
        this.#giveAllBack();
    }
    this.#worker.receive(received);
  }

  #pause(): void {
    if (this.#state !== "open") return;
    this.#state = "paused";
    this.send(frame(Kind.Returned));
  }

  #claimed({ id, value }: Frame): void {
    if (this.#lastRoute) this.#backend.costs.record(this.#lastRoute, value / 1000);
    const offer = this.#isExclusive ? this.#offered.get(id) : undefined;
    this.#lastRoute = offer?.job.route;
    this.#lastCost = offer?.cost ?? Infinity;
    this.claim(id);
  }

  #take(id: number): J | undefined {
    const offer = this.#offered.get(id);
    if (!offer) return undefined;
    this.#offered.delete(id);
    // Infinity cannot be subtracted.
    if (this.#offered.size === 0) this.#offeredCost = 0;
    else if (offer.cost < Infinity) this.#offeredCost -= offer.cost;
    return offer.job;
  }

  #giveBack(id: number): void {
    const job = this.#take(id);
    if (job) this.#backend.returned(job);
    // `withdraw` has counted it as the Worker's.
    else this.#worker.receive(frame(Kind.Done, id));
  }

  #giveAllBack(): void {
    for (const id of this.#offered.keys()) this.#giveBack(id);
  }
}
