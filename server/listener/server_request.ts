import { findHeader, headerList, wholeBody } from "../../pipeline/deno/peek.ts";
import { buildRequest } from "../../pipeline/deno/request.ts";
import { Flow, type Source } from "../../pipeline/flow.ts";
import type { Key } from "../../pipeline/key.ts";
import { byteLength, discard } from "../../pipeline/messages/body.ts";
import { copyResponse } from "../../pipeline/messages/copy.ts";
import { isHttpError, problem } from "../../pipeline/messages/http_error.ts";
import {
  setTrailers,
  type TrailerSource,
  trailerSource,
} from "../../pipeline/messages/trailers.ts";
import type { Handler } from "../../pipeline/types.ts";
import { isBytes, isError } from "../../pipeline/util/realm.ts";
import { Timer } from "../../pipeline/util/timer.ts";
import { Code } from "../../pipeline/web_socket/protocol.ts";
import {
  answerError,
  checkResponse,
  clientLeft,
  echoes,
  isEventStream,
  LAST_WORDS_MS,
  lengthMismatch,
  REPORTED,
} from "../wire/answer.ts";
import { Lifetime } from "../wire/lifetime.ts";
import { describe, label, type Logger } from "../wire/log.ts";
import { Feature, HOST, type RequestHost } from "../wire/request_host.ts";
import type { SocketEnd, Upgrade } from "../wire/socket.ts";
import type { Upgrader } from "../wire/web_socket.ts";
import type { IncomingRequest } from "./adapters/adapter.ts";
import { IncomingBody, type IncomingBodyLimits, tooLarge } from "./incoming_body.ts";
import { type Cause, OutgoingBody } from "./outgoing_body.ts";

/** A longer body in memory goes out as a stream, so that a drain and the limits can follow it. */
const WHOLE_BODY = 2 ** 18;

/** What a request needs of its server. */
export interface RequestOwner extends IncomingBodyLimits {
  readonly config: Readonly<Record<string, unknown>>;
  readonly logger: Logger;
  readonly refused: { max_body: number };
  enter(request: ServerRequest): void;
  leave(request: ServerRequest): void;
  /** Warns, once for each kind, of what the listener cannot carry. */
  leftOut(what: string, incoming: IncomingRequest): void;
}

/**
 * One request on the listener's thread, from its head until its response has ended and all that it
 * gave to `waitUntil` has settled.
 *
 * | State       | Means                                  | Entered by                                     |
 * | ----------- | -------------------------------------- | ---------------------------------------------- |
 * | `handling`  | the adapter is owed a response         | Admission                                      |
 * | `streaming` | the response's body is on its way      | the handler's answer                           |
 * | `upgraded`  | the connection is a WebSocket          | the handler's answer                           |
 * | `over`      | the response has ended, well or not    | the body, the socket, the client, or the server |
 *
 * Only an upgrade that throws goes back to `handling`, and `over` is final. A drain is apart from these:
 * it may begin in any state, and `#life` remembers it.
 *
 * Invariants:
 * - The adapter is answered once, whatever happens.
 * - Its owner counts it while `#holds` is above 0: one until `over`, and one for each `waitUntil`.
 */
export class ServerRequest implements Source, RequestHost, Upgrader {
  /** Its owner gives it one whenever it enters. */
  id = 0;
  upgrade: Upgrade | undefined;
  readonly #incoming: IncomingRequest;
  readonly #owner: RequestOwner;
  readonly #life = new Lifetime();
  #flow!: Flow;
  #state: "handling" | "streaming" | "upgraded" | "over" = "handling";
  /** An answer that is given while `run` lasts needs no promise. */
  #immediate: Response | undefined;
  #resolve: ((response: Response) => void) | undefined;
  #upload: IncomingBody | undefined;
  #download: OutgoingBody | undefined;
  #client: SocketEnd | undefined;
  #stopWaiting: (() => void) | undefined;
  #holds = 1;
  #isWatched = false;

  constructor(incoming: IncomingRequest, owner: RequestOwner) {
    this.#incoming = incoming;
    this.#owner = owner;
  }

  get signal(): AbortSignal {
    this.#watch();
    return this.#life.signal;
  }
  get completed(): Promise<void> {
    this.#watch();
    return this.#life.completed;
  }
  get draining(): AbortSignal {
    return this.#life.draining;
  }
  get remoteAddr(): Deno.Addr {
    return this.#incoming.remoteAddr;
  }
  get features(): number {
    return this.#incoming.features;
  }
  get config(): Readonly<Record<string, unknown>> {
    return this.#owner.config;
  }

  provide(key: Key<unknown>): unknown {
    return key.id === HOST.id ? this : undefined;
  }

  waitUntil(promise: Promise<unknown>): void {
    if (this.#holds++ === 0) this.#owner.enter(this);
    Promise.resolve(promise).catch((error) => this.#log(error)).finally(() => this.#release());
  }

  earlyHints(headers: Headers): void {
    if (!(this.features & Feature.EarlyHints)) this.#owner.leftOut("early hints", this.#incoming);
    else if (this.#state === "handling") this.#incoming.earlyHints!(headers);
  }

  /** Learning that a client has left is costly, so it waits until somebody could care. */
  #watch(): void {
    if (this.#isWatched || this.#state === "over") return;
    this.#isWatched = true;
    this.#incoming.watch(() => {
      if (this.#state !== "upgraded" && !this.#download?.complete) this.abort(clientLeft());
    });
  }

  run(handler: Handler): Response | Promise<Response> {
    const incoming = this.#incoming;
    this.#owner.enter(this);
    const { body, trailers } = incoming;
    const declared = body && findHeader(incoming.headers, "content-length");
    const length = declared ? Number(declared) : undefined;
    if (body instanceof ReadableStream) {
      this.#upload = new IncomingBody(body, length, this.#owner, {
        reading: () => this.#watch(),
        failed: (error) => this.abort(error),
      });
    }
    const request = buildRequest(incoming, this.#upload?.stream ?? body, this);
    if (trailers) setTrailers(request, trailers);
    this.#flow = new Flow(request, this);
    const size = isBytes(body) ? body.length : length ?? 0;
    try {
      if (size > this.#owner.maxBody) {
        this.#owner.refused.max_body++;
        throw tooLarge(this.#owner.maxBody);
      }
      // HTTP/2 gives an upload that was cancelled early as one that is whole.
      if (size !== (length ?? size)) this.abort(clientLeft());
      else this.#await(handler(request, this.#flow));
    } catch (error) {
      this.#failed(error);
    }
    return this.#immediate ?? new Promise((resolve) => this.#resolve = resolve);
  }

  #await(output: Response | Promise<Response>): void {
    if (output instanceof Response) return this.#settle(output);
    Promise.resolve(output).then((output) => this.#settle(output), (error) => this.#failed(error));
  }

  #settle(output: unknown): void {
    try {
      this.#respond(checkResponse(output));
    } catch (error) {
      discard(output, error);
      this.#failed(error);
    }
  }

  #failed(error: unknown): void {
    this.#respond(answerError(error, this.#flow, (error) => this.#log(error)));
  }

  #respond(response: Response): void {
    const isOwed = this.#state === "handling";
    if (response.status === 101 && isOwed) return this.#switchProtocols(response);
    this.upgrade?.fail();
    if (!isOwed) return discard(response, this.#life.aborted?.reason);
    const { method } = this.#incoming;
    const trailers = this.features & Feature.Trailers ? undefined : trailerSource(response);
    if (trailers) this.#reportTrailers(trailers);
    const whole = wholeBody(response);
    if (method === "HEAD") {
      if (whole !== undefined) return this.#answerWhole(response);
      // An empty stream, because without any body the listener would declare a length of 0.
      const copy = copyResponse(response, { body: ReadableStream.from<Uint8Array>([]) });
      discard(response);
      return this.#answerWhole(copy);
    }
    if (whole !== undefined) this.#checkLength(response, whole);
    if (whole === null || (whole?.length ?? Infinity) <= WHOLE_BODY) {
      return this.#answerWhole(response);
    }
    const sent = this.#incoming.sent?.();
    const download = this.#download = new OutgoingBody(response, method, this.#owner.bodyTimeout, {
      copies: this.#incoming.copies ?? false,
      ended: () => {
        if (sent) this.#awaitSent(sent);
        this.#end();
      },
      failed: (error, cause) => this.#cut(error, cause),
    });
    this.#state = "streaming";
    this.#answer(download.response);
    this.#watch();
    if (this.#life.isDraining) this.drain();
  }

  /** Whether there are any is known only at the end: a proxied body might always have some. */
  async #reportTrailers(trailers: TrailerSource): Promise<void> {
    try {
      await this.#life.completed;
      if ([...new Headers(await trailers())].length > 0) {
        this.#owner.leftOut("trailers", this.#incoming);
      }
    } catch { /* The body failed, which is reported by itself. */ }
  }

  /** The listener sends the true length of a body in memory. */
  #checkLength(response: Response, whole: string | Uint8Array | null): void {
    const declared = findHeader(headerList(response), "content-length");
    if (declared === undefined || response.status === 304) return;
    const length = byteLength(whole);
    if (Number(declared) !== length) this.#log(lengthMismatch(declared, length));
  }

  #switchProtocols(response: Response): void {
    if (!this.upgrade) throw new TypeError("Cannot send a 101 without Deno.upgradeWebSocket");
    if (!(this.features & Feature.WebSocket)) {
      this.#owner.leftOut("WebSockets", this.#incoming);
      return this.#respond(problem(501, "This listener cannot carry a WebSocket"));
    }
    // First, because an upgrade aborts Deno's signal as if the client had left.
    this.#state = "upgraded";
    try {
      const upgraded = this.#incoming.upgrade!(this.upgrade, response.headers, () => this.#end());
      this.#client = upgraded.client;
      this.#answer(upgraded.response);
    } catch (error) {
      this.#state = "handling";
      throw error;
    }
    if (this.#life.isDraining) this.drain();
  }

  #answerWhole(response: Response): void {
    this.#answer(response);
    this.#end();
  }

  #answer(response: Response): void {
    if (this.#resolve) this.#resolve(response);
    else this.#immediate ??= response;
  }

  #end(): void {
    if (this.#state === "over") return;
    this.#state = "over";
    this.#life.end();
    this.#incoming.finish?.();
    this.#release();
  }

  /** The listener still has the body's tail, which a drain must not cut off. */
  #awaitSent(sent: Promise<unknown>): void {
    const timer = new Timer();
    const waited = new Promise<void>((resolve) => {
      sent.then(this.#stopWaiting = resolve as () => void);
      timer.set(this.#owner.bodyTimeout, resolve);
    });
    this.waitUntil(waited.then(() => timer.clear()));
  }

  #cut(error: unknown, cause: Cause): void {
    if (cause === "source") this.#log(error);
    if (cause === "stalled") {
      this.#owner.logger.warn(
        `${label(this.#incoming)} was cut: ${(error as Error).message} (bodyTimeout)`,
      );
    }
    this.abort(cause === "left" ? clientLeft() : error);
  }

  /** Gives the request up. A client that is still there gets the reason's status, or is cut off. */
  abort(reason: unknown): void {
    this.#stopWaiting?.();
    if (this.#state === "over") return;
    if (this.#state === "handling") {
      this.#answer(isHttpError(reason) ? this.#flow.stamp(reason.toResponse()) : problem(500));
    }
    this.#state = "over";
    this.#life.abort(reason);
    this.#incoming.finish?.();
    this.#download?.cut(reason);
    this.#upload?.close(reason);
    this.#client?.close(Code.GoingAway, "", false);
    this.#release();
  }

  /** Tells streams and sockets to end. */
  drain(): void {
    this.#life.drain();
    this.#client?.close(Code.GoingAway, "", true);
    const download = this.#download;
    if (!download || !isEventStream(this.#incoming.method, headerList(download.response))) return;
    // First the app has a moment to end it in its own way.
    const timer = setTimeout(() => {
      const reason = this.draining.reason;
      if (download.end(reason)) this.abort(reason);
    }, LAST_WORDS_MS);
    this.#life.completed.catch(() => {}).finally(() => clearTimeout(timer));
  }

  #release(): void {
    if (--this.#holds > 0) return;
    this.#upload?.close();
    this.#owner.leave(this);
  }

  #log(error: unknown): void {
    if (echoes(error, this.#life.aborted) || (isError(error) && REPORTED in error)) return;
    this.#owner.logger.error(`${label(this.#incoming)} failed: ${describe(error)}`);
  }
}
