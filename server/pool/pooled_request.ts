import { findHeader, headerList } from "../../pipeline/deno/peek.ts";
import type { Flow } from "../../pipeline/flow.ts";
import { toBytes } from "../../pipeline/messages/body.ts";
import { problem } from "../../pipeline/messages/http_error.ts";
import { setTrailers, trailerSource } from "../../pipeline/messages/trailers.ts";
import { Timer } from "../../pipeline/util/timer.ts";
import { Code } from "../../pipeline/web_socket/protocol.ts";
import { isEventStream, LAST_WORDS_MS, REPORTED, unavailable } from "../wire/answer.ts";
import { BodyReceiver } from "../wire/frames/body_receiver.ts";
import { BodySender } from "../wire/frames/body_sender.ts";
import { Flag, type Frame, frame, Kind, type Send, Why } from "../wire/frames/frame.ts";
import {
  headFrame,
  INLINE_BODY,
  inlineBody,
  readFields,
  readResponseHead,
  type Whole,
  type WireResponseHead,
  writeRequestHead,
} from "../wire/frames/head.ts";
import { label } from "../wire/log.ts";
import { HOST } from "../wire/request_host.ts";
import { RemoteEnd, type SocketEnd } from "../wire/socket.ts";
import type { Job } from "./backend.ts";
import { ForeignFrontend, type Frontend } from "./frontend.ts";
import type { WorkerPoolOptions } from "./options.ts";
import type { Seat } from "./policy/staffing.ts";
import type { Ticket } from "./policy/route_queue.ts";
import { buildResponse } from "./response.ts";
import type { LaneName } from "./policy/lane_choice.ts";
import type { LearnedRoute } from "./routes/learned_route.ts";
import { isDebuggerAttached } from "./stacks/debugger.ts";
import type { StackProbe } from "./stacks/stack_probe.ts";
import { addCookie } from "./state/affinity_cookie.ts";

/** After its deadline a handler has this long to heed its signal, before its Worker is stopped. */
const GRACE_MS = 1000;
/** This long before a deadline its Worker is pinged, to learn whether it is blocked or only waits. */
const PING_MS = 500;

/** The Worker that has a request. */
export interface AssignedWorker {
  readonly send: Send;
  readonly seat: Seat;
  readonly probe: StackProbe;
  released(): void;
  hung(): void;
}

export interface PooledRequestEvents {
  readonly options: WorkerPoolOptions;
  /** Takes it out of the queue. False if a Worker has claimed it after all. */
  withdraw(pooled: PooledRequest): boolean;
  claimed(pooled: PooledRequest): void;
  /** Its Worker has used `cpu` of `time` on it, and says that it is waiting. */
  waits(pooled: PooledRequest, cpu: number, time: number): void;
  /** It will have no answer from the app, for want of time. */
  missed(pooled: PooledRequest, why: "left" | "refused" | "expired"): void;
  answered(pooled: PooledRequest, status: number): void;
  error(message: string, pooled: PooledRequest): void;
  done(pooled: PooledRequest): void;
}

/**
 * One request in a pool, from the queue until its Worker is done with it.
 *
 * | State       | Means                                                   | Entered by                   |
 * | ----------- | ------------------------------------------------------- | ---------------------------- |
 * | `waiting`   | it is in a lane's queue                                 | the pool                     |
 * | `running`   | a Worker has it                                         | its WorkerHandle             |
 * | `abandoned` | its caller has left or it has failed; a Worker has it   | the caller, or a frame       |
 * | `expired`   | it is past `timeout`; its Worker will soon be stopped   | its timer                    |
 * | `done`      | no Worker has it, or ever will                          | a frame, the handle, the pool |
 *
 * It only moves down this list, and may skip. How far the response has got is apart from that:
 * `#resolve` is set while the head is owed, `#download` during a body, `#client` for a WebSocket.
 *
 * Invariants:
 * - The caller is answered once. What fails before the head is a response or a rejection; what
 *   fails after it fails the body.
 * - `done` is called once, and only when no Worker can be running the request any more.
 * - Most requests end within a millisecond, so signals and timers wait until `adopt`.
 */
export class PooledRequest implements Job {
  readonly id: number;
  readonly route: LearnedRoute;
  state: "waiting" | "running" | "abandoned" | "expired" | "done" = "waiting";
  /** Its lane sets these two. */
  lane: LaneName = "exclusive";
  ticket!: Ticket<PooledRequest>;
  /** Whether an error of its own has been logged. */
  reported = false;
  readonly head: Frame;
  readonly request: Request;
  readonly response: Promise<Response>;
  readonly arrived = performance.now();
  /** When it began to wait, and then when it began to run. */
  since = this.arrived;
  worker: AssignedWorker | undefined;
  readonly #flow: Flow;
  readonly #frontend: Frontend;
  readonly #events: PooledRequestEvents;
  #resolve: ((response: Response) => void) | undefined;
  #reject!: (reason: unknown) => void;
  #upload: BodySender | undefined;
  #download: BodyReceiver | undefined;
  #app: RemoteEnd | undefined;
  #client: SocketEnd | undefined;
  #timer: Timer | undefined;
  #cleanups: (() => void)[] | undefined;
  #isEventStream = false;
  #draining = false;

  constructor(
    id: number,
    route: LearnedRoute,
    request: Request,
    whole: Whole | null | undefined,
    flow: Flow,
    events: PooledRequestEvents,
  ) {
    this.id = id;
    this.route = route;
    this.request = request;
    this.#flow = flow;
    this.#events = events;
    const frontend = this.#frontend = flow.get(HOST) as Frontend | undefined ??
      new ForeignFrontend(request, events.options);
    const trailers = whole === null ? undefined : trailerSource(request);
    const inline = whole === null ||
      (whole !== undefined && whole.length <= INLINE_BODY && !trailers);
    const fields = headerList(request);
    // The time that the caller has left must count from now, and not from the end of the queue.
    const carried = findHeader(fields, "x-request-timeout") ? flow.outgoing : flow.handover;
    const text = writeRequestHead(
      request,
      fields,
      flow.remoteAddr,
      frontend.features,
      route.id,
      carried,
    );
    this.head = headFrame(id, text, inline ? whole : undefined, trailers ? Flag.Trailers : 0);
    if (!inline) {
      this.#upload = new BodySender(id, whole === undefined ? request.body! : toBytes(whole), {
        send: (frame) => this.worker!.send(frame),
        trailers,
        ended: () => this.#send(Kind.End),
        failed: (error) => this.abort(error),
      });
    }
    this.response = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
  }

  /** Whether it came over a connection, and not from a call in this process. */
  get isServed(): boolean {
    return this.#flow.served;
  }

  /** Whether its caller still waits for the head of a response. */
  get isOwed(): boolean {
    return this.#resolve !== undefined;
  }

  get label(): string {
    return label(this.request);
  }

  get #done(): boolean {
    return this.state === "done";
  }

  /** Whether its caller can still get anything from it. */
  get #isLive(): boolean {
    return this.state === "waiting" || this.state === "running";
  }

  /** Starts to watch the clock and the caller. */
  adopt(): void {
    if (this.#timer || this.#done) return;
    this.#timer = new Timer();
    if (this.#resolve) this.#armDeadline();
    this.#upload?.readAhead();
    const { signal } = this.#flow;
    this.#on(signal, () => this.abort(signal.reason));
  }

  #on(signal: AbortSignal, listener: () => void): void {
    if (signal.aborted) return listener();
    signal.addEventListener("abort", listener);
    (this.#cleanups ??= []).push(() => signal.removeEventListener("abort", listener));
  }

  claimed(worker: AssignedWorker): void {
    this.worker = worker;
    this.state = "running";
    this.since = performance.now();
    this.#events.claimed(this);
    if (this.#timer) this.#armDeadline();
  }

  #armDeadline(): void {
    const { timeout, queueTimeout } = this.#events.options;
    const waited = performance.now() - this.since;
    if (this.worker) return this.#expireIn(timeout - waited);
    this.#timer!.set(queueTimeout - waited, () => {
      this.#events.missed(this, "refused");
      this.refuse(`No Worker was free within ${queueTimeout} ms (queueTimeout)`);
    });
  }

  /** Answers 503, unless a Worker has it. */
  refuse(why: string): void {
    if (this.state !== "waiting" || !this.#events.withdraw(this)) return;
    this.#answer(unavailable(why));
    this.#close();
  }

  receive(received: Frame): void {
    switch (received.kind) {
      case Kind.Head:
        this.#respond(received);
        break;
      case Kind.Data:
      case Kind.Trailers:
        return this.#download?.receive(received);
      case Kind.End:
        this.#download?.receive(received);
        this.#download = undefined;
        if (!(received.flags & Flag.Done)) this.#linger();
        break;
      case Kind.Credit:
        return this.#app ? this.#app.receive(received) : this.#upload?.grant(received.value);
      case Kind.Reset:
        return received.value === Why.Unwanted ? this.#upload?.stop() : this.fail();
      case Kind.Cost: {
        const [cpu, time] = [received.value / 1000, Number(received.text)];
        if (received.flags & Flag.Waits) return this.#events.waits(this, cpu, time);
        return void (this.ticket.cost = { cpu, time });
      }
      case Kind.Hints:
        return this.#resolve && this.#frontend.earlyHints(new Headers(readFields(received.text)));
      case Kind.Drain:
        if (this.#draining) this.#send(Kind.Drain);
        return this.#on(this.#frontend.draining, () => this.#send(Kind.Drain));
      case Kind.Message:
      case Kind.Close:
        return this.#app?.receive(received);
    }
    if (received.kind === Kind.Done || received.flags & Flag.Done) this.lost();
  }

  #respond(received: Frame): void {
    if (!this.#resolve) return;
    const head = readResponseHead(received);
    if (head.status === 101) return this.#switchProtocols(head);
    const { signs, cookie } = this.#events.options;
    signs.cookies?.answered(this, head.status, head.headers);
    if (cookie) addCookie(head.headers, cookie, this.request);
    const whole = inlineBody(received);
    if (whole !== undefined) {
      this.#answer(buildResponse(head, whole));
      return received.flags & Flag.Done ? undefined : this.#linger();
    }
    this.#timer?.clear();
    const download = this.#download = new BodyReceiver(received.id, true, {
      send: (frame) => this.#done || this.worker!.send(frame),
      cancelled: (reason) => this.abort(reason),
    });
    const response = buildResponse(head, download.stream);
    if (received.flags & Flag.Trailers) setTrailers(response, () => download.trailers);
    this.#isEventStream = isEventStream(this.request.method, head.headers);
    this.#answer(this.#frontend.guard?.(response) ?? response);
    if (this.#draining) this.drain();
  }

  #switchProtocols({ statusText, headers }: WireResponseHead): void {
    // The deadline holds until the socket is open.
    this.adopt();
    const app = new RemoteEnd(this.id, this.worker!.send, () => this.#client);
    this.#frontend.upgrade = {
      options: JSON.parse(statusText),
      open: (client) => {
        if (!this.#isLive) return (client.close(Code.Error, "", true), CLOSED_END);
        this.#timer!.clear();
        this.#client = client;
        this.#send(Kind.Open);
        if (this.#draining) this.drain();
        this.#app = app;
        return {
          get buffered() {
            return app.buffered;
          },
          message: (data) => app.message(data),
          close: (...how) => (app.close(...how), this.#linger()),
        };
      },
      fail: () => this.abort(new Error("The upgrade failed")),
    };
    const response = new Response(null, { status: 101, headers });
    this.#answer(this.#frontend.switchProtocols?.(response) ?? response);
  }

  #answer(response: Response): void {
    if (!this.#resolve) return;
    this.#resolve(response);
    this.#resolve = undefined;
    this.#events.answered(this, response.status);
  }

  /** The response is over, but the Worker is not done. */
  #linger(): void {
    this.adopt();
    if (this.#done || this.state === "expired") return;
    this.#expireIn(this.#events.options.timeout);
    this.#flow.waitUntil(new Promise<void>((done) => (this.#cleanups ??= []).push(done)));
  }

  #expireIn(ms: number): void {
    const lead = Math.min(ms / 2, PING_MS);
    this.#timer!.set(ms - lead, () => {
      this.worker!.probe.ping();
      this.#timer!.set(lead, () => this.#expire());
    });
  }

  #expire(): void {
    const { timeout } = this.#events.options;
    // The handler may stand at a breakpoint.
    if (isDebuggerAttached()) return this.#expireIn(timeout);
    const what = this.#resolve ? "gave no response" : "was still running";
    this.reported = true;
    this.worker!.probe.explain(
      `${this.label} ${what} after ${timeout} ms (timeout)`,
      (line) => this.#events.error(line, this),
    );
    if (this.#resolve) this.#events.missed(this, "expired");
    this.#answer(problem(504));
    this.#tell(Why.Expired);
    this.#timer!.set(GRACE_MS, () => this.worker!.hung());
  }

  /** Fails it before its deadline, and has its Worker let go of it. */
  cut(why: string): void {
    if (this.#done || this.state === "expired") return;
    this.#events.error(`${this.label} was cut ${why}`, this);
    this.adopt();
    this.fail();
    this.#tell(Why.Expired);
    if (!this.#done) this.#timer!.set(GRACE_MS, () => this.worker!.hung());
  }

  #tell(why: number): void {
    if (!this.#done) this.state = why === Why.Expired ? "expired" : "abandoned";
    this.#upload?.stop();
    this.#send(Kind.Reset, { value: why });
  }

  /** The caller has given up, or its upload has failed. */
  abort(reason: unknown): void {
    if (!this.#isLive) return;
    const owed = this.#resolve !== undefined;
    if (owed) this.#events.missed(this, "left");
    if (owed) this.#reject(reason);
    this.#resolve = undefined;
    if (!this.worker && this.#events.withdraw(this)) return this.#close();
    if (this.#done) return;
    this.#cut(reason, Code.GoingAway);
    this.#tell(Why.Gone);
    this.adopt();
    if (!this.#done && !this.#timer!.armed) owed ? this.#armDeadline() : this.#linger();
  }

  /** The handler has failed. The Worker has logged why. */
  fail(): void {
    if (this.#resolve) this.#answer(problem(500));
    const error = new Error("The handler failed");
    this.#cut(Object.assign(error, { [REPORTED]: true }), Code.Error);
    this.abort(error);
  }

  #cut(error: unknown, code: number): void {
    this.#download?.end({ error });
    this.#client?.close(code, "", true);
    this.#download = this.#client = undefined;
  }

  /** The Worker has no more to say. Whatever it still owed has failed. */
  lost(): void {
    if (this.#done) return;
    this.#close();
    if (this.#resolve || this.#download || this.#client) this.fail();
  }

  /** Tells streams and sockets to end. */
  drain(): void {
    this.#draining = true;
    this.#send(Kind.Drain);
    this.#client?.close(Code.GoingAway, "", true);
    if (!this.#isEventStream || !this.#download) return;
    this.adopt();
    if (!this.#isLive) return;
    this.#timer!.set(LAST_WORDS_MS, () => {
      this.#download?.end("whole");
      this.abort(new DOMException("The pool is closing", "AbortError"));
    });
  }

  #close(): void {
    this.state = "done";
    this.#timer?.clear();
    this.#upload?.stop();
    this.#app?.dispose();
    this.#cleanups?.forEach((cleanup) => cleanup());
    this.#events.done(this);
    this.worker?.released();
  }

  #send(kind: number, parts?: Partial<Frame>): void {
    if (!this.#done) this.worker?.send(frame(kind, this.id, parts));
  }
}

const CLOSED_END: SocketEnd = { buffered: 0, message() {}, close() {} };
