/**
 * One request and its response, whatever carries them.
 *
 * | State   | Means                            | Entered by                                         |
 * | ------- | -------------------------------- | -------------------------------------------------- |
 * | unsent  | The peer cannot have acted on it | The start; a connection, if the peer vouches so    |
 * | sent    | The peer may have received it    | The connection that writes it                      |
 * | settled | The receiver has had the outcome | Its holder, by `end` or `tunnel`; anyone by `fail` |
 *
 * - "settled" is final, and the receiver hears nothing after it. One that goes back to a queue for
 *   its second try stays "sent".
 * - It has one holder at a time: a queue, or a connection. Only holders write `holder`, `origin`
 *   and the queue's links, and only a connection begins a wait or reports the response.
 * - The caller can pause, resume and abort it, in any state and from within any callback.
 * - It can be settled and still held: an upload may outlast its response. `release` ends that.
 * - Its clocks run only while the peer is the one waited for.
 */
import type { HeaderList } from "../../pipeline/deno/peek.ts";
import { DeadlineTimer } from "../../pipeline/util/deadline_timer.ts";
import { errorFor, Fault } from "../errors.ts";
import type { Limits } from "../options.ts";
import type { DispatchController, DispatchHandler, ResponseHead } from "../types.ts";
import type { Outgoing } from "./outgoing.ts";
import { followSignal, unfollowSignal } from "./signals.ts";
import type { StreamedBody } from "./streamed_body.ts";

/** The callbacks of an exchange: those of `dispatch`, and some of our own. */
export interface Receiver extends DispatchHandler {
  /** All of the response that has come so far has been given, and it is not complete. */
  onLull?(): void;
  /** The rest of the response is in memory, so a pause no longer saves any. */
  onArrival?(): void;
  onTunnel?(head: ResponseHead, socket: Deno.Conn, exchange: Exchange): void;
}

/** The queue or connection that has an exchange at the moment. */
export interface Holder {
  /** The exchange has failed from outside: let go of it. */
  abandon(exchange: Exchange, reason: unknown): void;
  /** The exchange has been paused or resumed. */
  throttle?(exchange: Exchange): void;
}

/** What an exchange is waiting for, under the name of the timeout that bounds it. */
export type Wait = keyof typeof CODES;

const CODES = {
  headersTimeout: "HEADERS_TIMEOUT",
  bodyTimeout: "BODY_TIMEOUT",
} as const;

type State = "unsent" | "sent" | "settled";

export class Exchange implements DispatchController {
  readonly request: Outgoing;
  readonly limits: Limits;
  origin: string;
  holder: Holder | undefined;
  /** Whether it has had its one second try. */
  resent = false;
  /** When its present wait is overdue. The holder's timer calls `expire`. */
  deadline = Infinity;
  /** When it began to wait for a connection. */
  queuedAt = 0;
  /** Moves it to an upstream that it has not tried. */
  reroute: { possible(): boolean; go(fault: Fault): void } | undefined;
  /** The upstreams that earlier attempts of the same call went to. A Balancer adds to it. */
  triedUpstreams: Set<string> | undefined;
  /** Tells a Balancer the final status, and the Fault if it fails. */
  onOutcome: ((outcome: number | Fault) => void) | undefined;
  /** Whether the peer has refused it over HTTP/2 with HTTP_1_1_REQUIRED. */
  needsHttp1 = false;
  /** The request's body, if that is a stream and an upload has begun to read it. */
  streamedBody: StreamedBody | undefined;
  /** Its neighbours in a Queue. */
  before: Exchange | undefined;
  after: Exchange | undefined;

  readonly #receiver: Receiver;
  #state: State = "unsent";
  #signals: AbortSignal[] | undefined;
  #pausedAt = Infinity;
  #sourcing = false;
  #wait: Wait | undefined;
  #deadlineTimer: DeadlineTimer | undefined;
  #total:
    | { deadlineTimer: DeadlineTimer; deadline: number; stoppedAt: number | undefined }
    | undefined;

  constructor(origin: string, request: Outgoing, limits: Limits, receiver: Receiver) {
    this.origin = origin;
    this.request = request;
    this.limits = limits;
    this.#receiver = receiver;
  }

  get settled(): boolean {
    return this.#state === "settled";
  }

  /** Whether it is under way and the peer may have received it. Its connection sets this. */
  get sent(): boolean {
    return this.#state === "sent";
  }

  set sent(sent: boolean) {
    if (!this.settled) this.#state = sent ? "sent" : "unsent";
  }

  /** Starts the total timeout, and tells the receiver. */
  begin(): void {
    if (this.settled) return;
    if (this.limits.totalTimeout !== Infinity) this.#startTotal(this.limits.totalTimeout);
    try {
      this.#receiver.onStart?.(this);
    } catch (error) {
      this.abort(error);
    }
  }

  follow(signal: AbortSignal | null | undefined): void {
    if (!signal || this.settled) return;
    if (signal.aborted) return this.abort(signal.reason);
    (this.#signals ??= []).push(signal);
    followSignal(signal, this);
  }

  get paused(): boolean {
    return this.#pausedAt !== Infinity;
  }

  /** When the present pause began; Infinity if there is none. */
  get pausedAt(): number {
    return this.#pausedAt;
  }

  pause(): void {
    if (this.paused || this.settled) return;
    this.#pausedAt = performance.now();
    this.#turnChanged();
    this.holder?.throttle?.(this);
  }

  resume(): void {
    if (!this.paused) return;
    this.#pausedAt = Infinity;
    this.#turnChanged();
    this.holder?.throttle?.(this);
  }

  abort(reason: unknown = new DOMException("The request was aborted", "AbortError")): void {
    const { body } = this.request;
    const unread = !this.settled && body instanceof ReadableStream && !body.locked;
    if (unread) body.cancel(reason).catch(() => {});
    this.fail(reason);
  }

  /** Fails it with a Fault or a caller's own error. A body that was not read stays usable. */
  fail(reason: unknown): void {
    const { holder, settled } = this;
    const error = errorFor(reason, this.origin, this.sent);
    if (!settled && reason instanceof Fault) this.onOutcome?.(reason);
    this.#state = "settled";
    this.release();
    holder?.abandon(this, error);
    // Between two tries it has no upload to do this.
    this.streamedBody?.cancel(error);
    if (settled) return;
    try {
      this.#receiver.onError(error);
    } catch (thrown) {
      reportError(thrown);
    }
  }

  /** Uses up its one second try. False if it has had it. */
  takeSecondTry(): boolean {
    return !this.resent && (this.resent = true);
  }

  /** No connection to its origin could be made. */
  unreachable(fault: Fault): void {
    if (this.settled) return;
    if (this.reroute?.possible()) this.reroute.go(fault);
    else this.fail(fault);
  }

  inform(head: ResponseHead): void {
    if (this.settled) return;
    try {
      this.#receiver.onInformational?.(head, this);
    } catch (error) {
      this.abort(error);
    }
  }

  respond(head: ResponseHead): void {
    if (this.settled) return;
    this.onOutcome?.(head.status);
    // The connection calls `lull` if the body turns out not to be here yet.
    this.#wait = "bodyTimeout";
    try {
      this.#receiver.onResponse?.(head, this);
    } catch (error) {
      this.abort(error);
    }
  }

  /** `chunk` fills a buffer of its own. */
  data(chunk: Uint8Array<ArrayBuffer>): void {
    if (this.settled) return;
    try {
      this.#receiver.onData?.(chunk, this);
    } catch (error) {
      this.abort(error);
    }
  }

  /** The rest of the body has to be waited for. */
  lull(): void {
    if (this.settled) return;
    this.progress();
    this.#receiver.onLull?.();
  }

  arrived(): void {
    if (!this.settled) this.#receiver.onArrival?.();
  }

  /** The response is complete. The holder calls `release` too, once the request has gone out. */
  end(trailers: HeaderList): void {
    if (this.settled) return;
    this.#state = "settled";
    try {
      this.#receiver.onEnd?.(trailers);
    } catch (thrown) {
      reportError(thrown);
    }
  }

  tunnel(head: ResponseHead, socket: Deno.Conn): void {
    if (this.settled) return socket.close();
    this.#state = "settled";
    this.#receiver.onTunnel!(head, socket, this);
  }

  /** Lets go of the holder, the signals and the clocks. */
  release(): void {
    this.holder = this.#wait = undefined;
    this.deadline = this.#pausedAt = Infinity;
    this.#total?.deadlineTimer.stop();
    this.#total = undefined;
    if (this.#signals) { for (const signal of this.#signals) unfollowSignal(signal, this); }
    this.#signals = undefined;
  }

  /** Begins a wait, or ends one. */
  await(wait: Wait | undefined, deadlineTimer?: DeadlineTimer): void {
    this.#wait = wait;
    this.#deadlineTimer = deadlineTimer;
    this.progress();
  }

  /** Starts the present wait afresh. */
  progress(): void {
    if (this.#wait === undefined || this.#callersTurn) this.deadline = Infinity;
    else this.#deadlineTimer!.wake(this.deadline = performance.now() + this.limits[this.#wait]);
  }

  /** Says whether the upload is waiting for the caller's next chunk. */
  sourcing(on: boolean): void {
    this.#sourcing = on;
    this.#turnChanged();
  }

  /** The fault of being overdue. */
  get overdue(): Fault {
    const wait = this.#wait!;
    return new Fault(CODES[wait], `nothing came for ${this.limits[wait]} ms (${wait})`);
  }

  get #callersTurn(): boolean {
    return this.#sourcing || (this.paused && this.#wait === "bodyTimeout");
  }

  #turnChanged(): void {
    this.progress();
    const total = this.#total;
    if (!total) return;
    if (this.#callersTurn) total.stoppedAt ??= performance.now();
    else if (total.stoppedAt !== undefined) {
      total.deadlineTimer.wake(total.deadline += performance.now() - total.stoppedAt);
      total.stoppedAt = undefined;
    }
  }

  #startTotal(limit: number): void {
    const deadlineTimer = new DeadlineTimer((now) => {
      if (!this.#total || this.#total.stoppedAt !== undefined) return Infinity;
      if (this.#total.deadline > now) return this.#total.deadline;
      this.fail(new Fault("TOTAL_TIMEOUT", `it took more than ${limit} ms (totalTimeout)`));
      return Infinity;
    });
    this.#total = { deadlineTimer, deadline: performance.now() + limit, stoppedAt: undefined };
    deadlineTimer.wake(this.#total.deadline);
  }
}
