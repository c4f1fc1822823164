import type { ContextInit } from "../../pipeline/context.ts";
import { wholeBody } from "../../pipeline/deno/peek.ts";
import { Flow } from "../../pipeline/flow.ts";
import { HttpError } from "../../pipeline/messages/http_error.ts";
import { Histogram } from "../../pipeline/telemetry/prometheus.ts";
import { idOf, IdTable } from "../../pipeline/util/id_table.ts";
import { Timer } from "../../pipeline/util/timer.ts";
import { workerEntry } from "../entries.ts";
import { unavailable } from "../wire/answer.ts";
import type { AppInfo } from "../wire/boot.ts";
import { frame, Kind } from "../wire/frames/frame.ts";
import type { Whole } from "../wire/frames/head.ts";
import type { Backend } from "./backend.ts";
import type { WorkerPoolOptions } from "./options.ts";
import { PoolScaler, type PoolScalerEvents } from "./pool_scaler.ts";
import { PooledRequest, type PooledRequestEvents } from "./pooled_request.ts";
import { checkEntry, checkWorkerOptions } from "./preflight.ts";
import { ProcessBackend } from "./process/process_backend.ts";
import { QueuePressure } from "./queue_pressure.ts";
import { readSmall, smallLength } from "./small_body.ts";
import { ThreadBackend } from "./thread/thread_backend.ts";

/** While requests wait or are young, the pool looks at them this often. At rest it does not. */
const TICK_MS = 2;
/** The age at which a request gets its timer and signal. Under load even quick ones grow older. */
const ADOPT_MS = { few: 10, many: 100 };
const FEW = 64;

const CLOSED = "The pool is closed";
const BROKEN = "No Worker can be started";

/** A pool's requests: it admits them, watches their queue, and sees them out. */
export class WorkerPool implements PooledRequestEvents, PoolScalerEvents {
  readonly options: WorkerPoolOptions;
  readonly requests = new IdTable<PooledRequest>();
  readonly scaler: PoolScaler;
  readonly queueWait = new Histogram();
  queued = 0;
  readonly #start = Promise.withResolvers<void>();
  /** Whether someone waits for the start, and will report its failure. */
  #awaited = false;
  readonly #backend: Backend<PooledRequest>;
  /** Requests whose small body is still coming. */
  readonly #receiving = new Set<AbortController>();
  readonly #ticker = new Timer();
  /** How many requests have come; how many had by the last tick; how many are adopted or gone. */
  #count = 0;
  #countAtTick = 0;
  #adopted = 0;
  readonly #pressure = new QueuePressure();
  #empty: PromiseWithResolvers<void> | undefined;
  #closing: Promise<void> | undefined;

  constructor(options: WorkerPoolOptions) {
    const { settings, backend, max, maxWrittenOff } = this.options = options;
    if (backend === "thread" && settings.permissions) checkWorkerOptions();
    else if (backend === "thread") checkEntry(workerEntry());
    this.#backend = backend === "thread"
      ? new ThreadBackend(settings, 2 * max + Math.min(maxWrittenOff, 2 ** 16))
      : new ProcessBackend(options);
    this.#start.promise.catch(() => {});
    this.scaler = new PoolScaler(options, this.#backend, this);
  }

  get isReady(): boolean {
    return !this.#empty && this.scaler.warm && !this.scaler.capped && !this.scaler.broken;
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
      return this.scaler.broken || stop.signal.aborted
        ? unavailable(BROKEN)
        : this.#enqueue(request, flow, body);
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
    const pooled = new PooledRequest(idOf(this.#count + 1), request, body, flow, this);
    this.#count++;
    this.queued++;
    this.requests.add(pooled);
    this.#backend.offer(pooled);
    if (eager) pooled.adopt();
    if (this.#empty) pooled.drain();
    if (!this.#ticker.armed) this.#ticker.set(TICK_MS, this.#tick);
    return pooled.response;
  }

  get #isEmpty(): boolean {
    return this.requests.size === 0 && this.#receiving.size === 0;
  }

  #refusal(): string | undefined {
    const { maxQueue } = this.options;
    if (this.#empty) return CLOSED;
    if (this.scaler.broken) return BROKEN;
    if (this.queued >= maxQueue) this.sync();
    return this.queued >= maxQueue
      ? `${maxQueue} requests wait for a Worker (maxQueue)`
      : undefined;
  }

  sync(): void {
    this.#backend.sync();
  }

  readonly #tick = (): void => {
    this.sync();
    const now = performance.now();
    const taken = this.#count - this.queued;
    const stale = taken < this.#countAtTick;
    this.#countAtTick = this.#count;
    if (stale) {
      // The Worker that was woken for a batch may be blocked by its first request.
      this.#backend.wake(this.queued);
      this.#pressure.queued(now, taken, this.scaler, this.#backend.pace);
    } else this.#pressure.relieved();
    const unsure = this.scaler.review(now, this.#pressure.slow ? this.queued : 0);
    this.#adopt(now);
    const more = unsure || this.queued > 0 || this.#adopted < this.#count;
    if (more && !(this.#empty && this.requests.size === 0)) this.#ticker.set(TICK_MS, this.#tick);
  };

  #adopt(now: number): void {
    const { timeout, queueTimeout } = this.options;
    const usual = this.#pressure.slow || this.requests.size <= FEW ? ADOPT_MS.few : ADOPT_MS.many;
    const born = now - Math.min(usual, timeout, queueTimeout);
    for (; this.#adopted < this.#count; this.#adopted++) {
      const pooled = this.requests.get(idOf(this.#adopted + 1));
      if (pooled && pooled.arrived > born) return;
      pooled?.adopt();
    }
  }

  withdraw(pooled: PooledRequest): boolean {
    const withdrawn = this.#backend.withdraw(pooled);
    if (withdrawn) this.queued--;
    return withdrawn;
  }

  claimed(waited: number): void {
    this.queued--;
    this.queueWait.observe(waited);
  }

  done(pooled: PooledRequest): void {
    this.requests.delete(pooled);
    if (this.#isEmpty) this.#empty?.resolve();
  }

  started(): Promise<void> {
    this.#awaited = true;
    return this.#start.promise;
  }

  warmed(): void {
    this.#start.resolve();
  }

  failed(error: Error): void {
    if (!this.#awaited || this.scaler.warm) this.options.logger.error(error.message);
    this.#start.reject(error);
  }

  broken(): void {
    for (const pooled of this.requests.values()) pooled.refuse(BROKEN);
  }

  /** What the first Worker learnt of the app. */
  get app(): AppInfo | undefined {
    return [...this.scaler.workers].find(({ app }) => app)?.app;
  }

  /** Has one Worker call the app's `onListen`, as `deno serve` does. */
  listening(address: Deno.Addr): void {
    const first = [...this.scaler.workers].find(({ state }) => state === "serving");
    first?.send(frame(Kind.Listening, 0, { text: JSON.stringify(address) }));
  }

  close(): Promise<void> {
    return this.#closing ??= (async () => {
      this.#empty = Promise.withResolvers();
      for (const pooled of this.requests.values()) pooled.drain();
      if (!this.#isEmpty) await this.#empty.promise;
      this.#ticker.clear();
      this.#start.reject(new Error("The pool was closed before it had started"));
      await this.scaler.close("retire");
      await this.#backend.close();
    })();
  }

  destroy(): Promise<void> {
    for (const pooled of this.requests.values()) pooled.refuse(CLOSED);
    for (const stop of this.#receiving) stop.abort(new HttpError(503, CLOSED));
    this.scaler.close("stop");
    return this.close();
  }
}
