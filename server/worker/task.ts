import { buildRequest } from "../../pipeline/deno/request.ts";
import { dropNativeCopy } from "../../pipeline/deno/response.ts";
import { Flow, type Source } from "../../pipeline/flow.ts";
import type { Key } from "../../pipeline/key.ts";
import { discard } from "../../pipeline/messages/body.ts";
import { setTrailers } from "../../pipeline/messages/trailers.ts";
import type { Carried } from "../../pipeline/telemetry/carried.ts";
import type { Handler } from "../../pipeline/types.ts";
import { Code } from "../../pipeline/web_socket/protocol.ts";
import { answerError, checkResponse, clientLeft, echoes } from "../wire/answer.ts";
import type { WorkerSettings } from "../wire/boot.ts";
import { BodyReceiver } from "../wire/frames/body_receiver.ts";
import { BodySender, WINDOW } from "../wire/frames/body_sender.ts";
import { Flag, type Frame, frame, Kind, type Send, Why } from "../wire/frames/frame.ts";
import {
  headFrame,
  inlineBody,
  RequestHead,
  responseFrame,
  writeFields,
} from "../wire/frames/head.ts";
import { Lifetime } from "../wire/lifetime.ts";
import { describe, label } from "../wire/log.ts";
import { HOST, type RequestHost } from "../wire/request_host.ts";
import { RemoteEnd, type SocketEnd, type Upgrade } from "../wire/socket.ts";
import type { Upgrader } from "../wire/web_socket.ts";
import { warn } from "./app/warn.ts";
import type { Costed } from "./cost_meter.ts";
import { Exit } from "./exit.ts";
import { planResponse } from "./response_plan.ts";

const GRACE_MS = 1000;
const LEFT_RUNNING = "A handler has ignored its deadline in a shared Worker, which is not " +
  "stopped for that. It keeps its locks and connections until it ends: pass request.signal to " +
  "what it awaits, or give its route a Worker for each request";

export interface TaskHost {
  readonly settings: WorkerSettings;
  readonly send: Send;
  /** Reads the inbox now. */
  poll(): void;
  /** Blocks the thread, reading the inbox, until `until` says so or `ms` have passed. */
  block(until: () => boolean, ms: number): void;
  /** Reports a block that is under way. It is called before a response's head or end is sent. */
  lap(task: Task): void;
  /** Its last frame is about to be sent. */
  finishing(task: Task): void;
  done(id: number): void;
}

/**
 * One request inside a Worker. Its response is in one of three states, which `#life` keeps:
 *
 * | State   | Entered when                                                                   |
 * | ------- | ------------------------------------------------------------------------------ |
 * | open    | the WorkerLoop claims it                                                       |
 * | ended   | the body or the WebSocket has ended well                                       |
 * | aborted | a Reset comes, the body fails, or the WorkerLoop abandons it after a fault     |
 *
 * Invariants:
 * - `#holds` counts what still runs for it: the handler, then its body or socket, and each promise
 *   given to `waitUntil`. An abort does not stop a handler, so it takes no hold from one.
 * - Done is sent once, and is its last frame: when nothing holds it, after a fault, or at its
 *   deadline in a shared Worker.
 */
export class Task implements Source, RequestHost, Upgrader, Costed {
  readonly id: number;
  readonly routeId: number;
  held = 0;
  stretch = -1;
  busy = 0;
  startedAt = 0;
  upgrade: Upgrade | undefined;
  readonly #host: TaskHost;
  readonly #head: RequestHead;
  readonly #request: Request;
  readonly #life = new Lifetime();
  #holds = 1;
  #done = false;
  #upload: BodyReceiver | undefined;
  #download: BodySender | undefined;
  #client: RemoteEnd | undefined;
  #socket: SocketEnd | undefined;
  #askedOfDrain = false;

  constructor(head: Frame, host: TaskHost) {
    const { id } = head;
    this.id = id;
    this.#host = host;
    this.#head = new RequestHead(head);
    this.routeId = this.#head.routeId;
    const body = inlineBody(head);
    const upload = this.#upload = body !== undefined ? undefined : new BodyReceiver(id, false, {
      send: host.send,
      cancelled: () => host.send(frame(Kind.Reset, id, { value: Why.Unwanted })),
    });
    this.#request = buildRequest(this.#head, upload?.stream ?? body ?? null, this);
    if (upload && head.flags & Flag.Trailers) setTrailers(this.#request, () => upload.trailers);
  }

  get signal(): AbortSignal {
    return this.#life.signal;
  }
  get completed(): Promise<void> {
    return this.#life.completed;
  }
  get remoteAddr(): Deno.Addr {
    return this.#head.remoteAddr;
  }
  get carried(): Carried | undefined {
    return this.#head.carried;
  }
  get features(): number {
    return this.#head.features;
  }
  get config(): Readonly<Record<string, unknown>> {
    return this.#host.settings.config;
  }
  get draining(): AbortSignal {
    if (!this.#askedOfDrain) this.#send(Kind.Drain);
    this.#askedOfDrain = true;
    return this.#life.draining;
  }

  provide(key: Key<unknown>): unknown {
    return key.id === HOST.id ? this : undefined;
  }

  waitUntil(promise: Promise<unknown>): void {
    this.#holds++;
    Promise.resolve(promise).catch((error) => this.#log(error)).finally(() => this.#release());
  }

  earlyHints(headers: Headers): void {
    this.#send(Kind.Hints, { text: writeFields(headers) });
  }

  clientGone(wait: number): boolean {
    const gone = () => this.#life.aborted !== undefined;
    if (wait > 0) this.#host.block(gone, wait);
    else this.#host.poll();
    return gone();
  }

  run(handler: Handler): void {
    const flow = new Flow(this.#request, this);
    const settle = (output: unknown) => {
      try {
        this.#respond(checkResponse(output));
      } catch (error) {
        failed(error);
      }
    };
    const failed = (error: unknown) => this.#respond(answerError(error, flow, (e) => this.#log(e)));
    try {
      const output = handler(this.#request, flow);
      if (output instanceof Response) settle(output);
      else Promise.resolve(output).then(settle, failed);
    } catch (error) {
      failed(error);
    }
  }

  #respond(response: Response): void {
    const { id } = this;
    const { send } = this.#host;
    this.#host.lap(this);
    if (this.#life.over) {
      dropNativeCopy(response);
      discard(response, this.#life.aborted?.reason);
      this.upgrade?.fail();
      return this.#release();
    }
    if (response.status === 101) return this.#switchProtocols(response);
    this.upgrade?.fail();
    const plan = planResponse(response, this.#head.method, (error) => this.#log(error));
    if (!plan.stream) {
      return this.#finish((flags) => send(responseFrame(id, plan.head, plan.whole ?? null, flags)));
    }
    send(headFrame(id, plan.head, undefined, plan.trailers ? Flag.Trailers : 0));
    this.#download = new BodySender(id, plan.stream, {
      // A producer that blocks between chunks never lets the event loop deliver a Reset.
      send: (data) => (send(data), this.#host.poll()),
      trailers: plan.trailers,
      ended: () => {
        this.#download = undefined;
        this.#host.lap(this);
        this.#finish((flags) => send(frame(Kind.End, id, { flags })));
      },
      failed: (error) => {
        this.#log(error);
        this.#send(Kind.Reset, { value: Why.Failed });
        this.#abort(error);
      },
    });
    this.#download.grant(WINDOW);
  }

  /** Sends the response's last frame, which says Done too unless something else holds the task. */
  #finish(send: (flags: number) => void): void {
    const last = this.#holds === 1;
    if (last) this.#host.finishing(this);
    send(last ? Flag.Done : 0);
    this.#life.end();
    if (last) this.#close();
    else this.#release();
  }

  #switchProtocols(response: Response): void {
    if (!this.upgrade) throw new TypeError("Cannot send a 101 without Deno.upgradeWebSocket");
    this.#client = new RemoteEnd(this.id, this.#host.send, () => this.#socket);
    // In place of a reason phrase, which nobody sees, go the upgrade's options.
    const head = `101\n${JSON.stringify(this.upgrade.options)}${writeFields(response.headers)}`;
    this.#host.send(headFrame(this.id, head, null));
  }

  receive(received: Frame): void {
    switch (received.kind) {
      case Kind.Credit:
        return this.#client
          ? this.#client.receive(received)
          : this.#download?.grant(received.value);
      case Kind.Drain:
        return this.#life.drain();
      case Kind.Open:
        this.#socket = this.upgrade?.open(this.#client!);
        return;
      case Kind.Message:
        return this.#client?.receive(received);
      case Kind.Close:
        this.#client?.receive(received);
        this.#life.end();
        return this.#dropSocket();
      case Kind.Reset:
        if (received.value !== Why.Expired) return this.#abort(clientLeft());
        this.#abort(new DOMException("The request is past its deadline", "TimeoutError"));
        return this.#host.settings.shared ? this.#leaveRunning() : undefined;
      default:
        return this.#upload?.receive(received);
    }
  }

  /** Ends the response and the upload. A handler that is still running keeps its hold. */
  #abort(reason: unknown): void {
    this.#life.abort(reason);
    this.#upload?.end({ error: reason });
    if (this.#client) {
      if (this.#socket) this.#socket.close(Code.Lost, "", false);
      else this.upgrade?.fail();
      this.#dropSocket();
    }
    const download = this.#download;
    this.#download = undefined;
    if (!download) return;
    download.stop(reason);
    this.#releaseSoon();
  }

  #dropSocket(): void {
    if (!this.#client) return;
    this.#client.dispose();
    this.#client = undefined;
    this.#releaseSoon();
  }

  /** Lets close listeners and `finally` blocks run while the Worker is still this request's. */
  #releaseSoon(): void {
    setImmediate(() => this.#release());
  }

  /** To stop a shared Worker would fail its other requests. */
  #leaveRunning(): void {
    this.#giveUp();
    setTimeout(() => this.#holds > 0 && warn(LEFT_RUNNING), GRACE_MS);
  }

  get isUnanswered(): boolean {
    return !this.#life.over && !this.#download && !this.#client;
  }

  /** For a fault that escaped the handler, which may now never settle. */
  abandon(): void {
    if (this.#done) return;
    if (!this.#life.over) this.#send(Kind.Reset, { value: Why.Failed });
    this.#abort(new DOMException("The request failed", "AbortError"));
    this.#giveUp();
  }

  #release(): void {
    if (--this.#holds === 0) this.#giveUp();
  }

  #giveUp(): void {
    if (!this.#done) this.#host.finishing(this);
    this.#send(Kind.Done);
    this.#close();
  }

  #close(): void {
    if (this.#done) return;
    this.#done = true;
    this.#upload?.end({
      error: new DOMException("The response ended before the upload was read", "AbortError"),
    });
    this.#host.done(this.id);
  }

  #send(kind: number, parts?: Partial<Frame>): void {
    if (!this.#done) this.#host.send(frame(kind, this.id, parts));
  }

  blame(text: string): string {
    return `${label(this.#head)} failed: ${text}`;
  }

  #log(error: unknown): void {
    if (error instanceof Exit || echoes(error, this.#life.aborted)) return;
    this.#host.send(frame(Kind.Fault, this.id, { text: this.blame(describe(error)) }));
  }
}
