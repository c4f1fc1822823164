import { byteLength, discard } from "../../pipeline/body.ts";
import { Flow, type Source } from "../../pipeline/context.ts";
import { copyResponse } from "../../pipeline/copy.ts";
import { isHttpError, problem } from "../../pipeline/http_error.ts";
import type { Key } from "../../pipeline/key.ts";
import { findHeader, headerList, wholeBody } from "../../pipeline/message.ts";
import { setTrailers, type TrailerSource, trailerSource } from "../../pipeline/trailers.ts";
import type { Handler } from "../../pipeline/types.ts";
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
import { Feature, HOST } from "../wire/facilities.ts";
import { Lifetime } from "../wire/lifetime.ts";
import { describe, label, type Logger } from "../wire/log.ts";
import { buildRequest } from "../wire/request.ts";
import { Code, type SocketEnd, type Upgrade } from "../wire/socket.ts";
import type { Arrival } from "./adapters/adapter.ts";
import { type Cause, Download } from "./download.ts";
import type { Front } from "./pool/front.ts";
import { Timer } from "./timer.ts";
import { tooLarge, Upload, type UploadLimits } from "./upload.ts";

/** A longer body in memory goes out as a stream, so that a drain and the limits can follow it. */
const WHOLE_BODY = 2 ** 18;

/** What a visit needs of its server. */
export interface Site extends UploadLimits {
  readonly config: Readonly<Record<string, unknown>>;
  readonly logger: Logger;
  enter(visit: Visit): void;
  leave(visit: Visit): void;
  /** Warns, once for each kind, of what the listener cannot carry. */
  leftOut(what: string, arrival: Arrival): void;
}

/**
 * One request on the listener's thread, from its head until its response has ended and all that it
 * gave to `waitUntil` has settled. The adapter is answered once, whatever happens.
 */
export class Visit implements Source, Front {
  readonly id: number;
  upgrade: Upgrade | undefined;
  readonly #arrival: Arrival;
  readonly #site: Site;
  readonly #life = new Lifetime();
  #flow!: Flow;
  #resolve: ((response: Response) => void) | undefined;
  #upload: Upload | undefined;
  #download: Download | undefined;
  #client: SocketEnd | undefined;
  #stopWaiting: (() => void) | undefined;
  #holds = 1;
  #watching = false;
  #upgraded = false;
  #isDraining = false;

  constructor(id: number, arrival: Arrival, site: Site) {
    this.id = id;
    this.#arrival = arrival;
    this.#site = site;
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
    return this.#arrival.remoteAddr;
  }
  get features(): number {
    return this.#arrival.features;
  }
  get config(): Readonly<Record<string, unknown>> {
    return this.#site.config;
  }

  provide(key: Key<unknown>): unknown {
    return key.id === HOST.id ? this : undefined;
  }

  waitUntil(promise: Promise<unknown>): void {
    if (this.#holds++ === 0) this.#site.enter(this);
    Promise.resolve(promise).catch((error) => this.#log(error)).finally(() => this.#release());
  }

  earlyHints(headers: Headers): void {
    if (!(this.features & Feature.EarlyHints)) this.#site.leftOut("early hints", this.#arrival);
    else if (this.#resolve) this.#arrival.earlyHints!(headers);
  }

  /** Learning that a client has left is costly, so it waits until somebody could care. */
  #watch(): void {
    if (this.#watching || this.#life.over) return;
    this.#watching = true;
    this.#arrival.watch(() => {
      if (!this.#upgraded && !this.#download?.complete) this.abort(clientLeft());
    });
  }

  run(handler: Handler): Promise<Response> {
    const response = new Promise<Response>((resolve) => this.#resolve = resolve);
    const arrival = this.#arrival;
    this.#site.enter(this);
    const { body, trailers } = arrival;
    const declared = body && findHeader(arrival.headers, "content-length");
    const length = declared ? Number(declared) : undefined;
    if (body instanceof ReadableStream) {
      this.#upload = new Upload(body, length, this.#site, {
        reading: () => this.#watch(),
        failed: (error) => this.abort(error),
      });
    }
    const request = buildRequest(arrival, this.#upload?.stream ?? body, this);
    if (trailers) setTrailers(request, trailers);
    this.#flow = new Flow(request, this);
    const size = body instanceof Uint8Array ? body.length : length ?? 0;
    try {
      if (size > this.#site.maxBody) throw tooLarge(this.#site.maxBody);
      // HTTP/2 gives an upload that was cancelled early as one that is whole.
      if (size !== (length ?? size)) this.abort(clientLeft());
      else Promise.resolve(handler(request, this.#flow)).then(this.#settle, this.#failed);
    } catch (error) {
      this.#failed(error);
    }
    return response;
  }

  readonly #settle = (output: unknown): void => {
    try {
      this.#respond(checkResponse(output));
    } catch (error) {
      discard(output, error);
      this.#failed(error);
    }
  };

  readonly #failed = (error: unknown): void => {
    this.#respond(answerError(error, this.#flow, (error) => this.#log(error)));
  };

  #respond(response: Response): void {
    if (response.status === 101 && this.#resolve) return this.#switchProtocols(response);
    this.upgrade?.fail();
    if (!this.#resolve) return discard(response, this.#life.aborted?.reason);
    const { method } = this.#arrival;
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
    const sent = this.#arrival.sent?.();
    const download = this.#download = new Download(response, method, this.#site.bodyTimeout, {
      copies: this.#arrival.copies ?? false,
      ended: () => {
        if (sent) this.#awaitSent(sent);
        this.#end();
      },
      failed: (error, cause) => this.#cut(error, cause),
    });
    this.#answer(download.response);
    this.#watch();
    if (this.#isDraining) this.drain();
  }

  /** Whether there are any is known only at the end: a proxied body might always have some. */
  async #reportTrailers(trailers: TrailerSource): Promise<void> {
    try {
      await this.#life.completed;
      if ([...new Headers(await trailers())].length > 0) {
        this.#site.leftOut("trailers", this.#arrival);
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
      this.#site.leftOut("WebSockets", this.#arrival);
      return this.#respond(problem(501, "This listener cannot carry a WebSocket"));
    }
    this.#upgraded = true;
    const upgraded = this.#arrival.upgrade!(this.upgrade, response.headers, () => this.#end());
    this.#client = upgraded.client;
    this.#answer(upgraded.response);
    if (this.#isDraining) this.drain();
  }

  #answer(response: Response): void {
    this.#resolve?.(response);
    this.#resolve = undefined;
  }

  #answerWhole(response: Response): void {
    this.#answer(response);
    this.#end();
  }

  #end(): void {
    if (this.#life.over) return;
    this.#life.end();
    this.#arrival.finish?.();
    this.#release();
  }

  /** The listener still has the body's tail, which a drain must not cut off. */
  #awaitSent(sent: Promise<unknown>): void {
    const timer = new Timer();
    const waited = new Promise<void>((resolve) => {
      sent.then(this.#stopWaiting = resolve as () => void);
      timer.set(this.#site.bodyTimeout, resolve);
    });
    this.waitUntil(waited.then(() => timer.clear()));
  }

  #cut(error: unknown, cause: Cause): void {
    if (cause === "source") this.#log(error);
    if (cause === "stalled") {
      this.#site.logger.warn(
        `${label(this.#arrival)} was cut: ${(error as Error).message} (bodyTimeout)`,
      );
    }
    this.abort(cause === "left" ? clientLeft() : error);
  }

  /** Gives the request up. A client that is still there gets the reason's status, or is cut off. */
  abort(reason: unknown): void {
    this.#stopWaiting?.();
    if (this.#life.over) return;
    if (this.#resolve) {
      this.#answer(isHttpError(reason) ? this.#flow.stamp(reason.toResponse()) : problem(500));
    }
    this.#life.abort(reason);
    this.#arrival.finish?.();
    this.#download?.cut(reason);
    this.#upload?.close(reason);
    this.#client?.close(Code.GoingAway, "", false);
    this.#release();
  }

  /** Tells streams and sockets to end. */
  drain(): void {
    this.#isDraining = true;
    this.#life.drain();
    this.#client?.close(Code.GoingAway, "", true);
    const download = this.#download;
    if (!download || !isEventStream(this.#arrival.method, headerList(download.response))) return;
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
    this.#site.leave(this);
  }

  #log(error: unknown): void {
    if (echoes(error, this.#life.aborted) || (error instanceof Error && REPORTED in error)) return;
    this.#site.logger.error(`${label(this.#arrival)} failed: ${describe(error)}`);
  }
}
