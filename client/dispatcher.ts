import type { ContextInit } from "../pipeline/context.ts";
import {
  type CallInit,
  createFetch,
  type Fetch,
  FETCH_TRAITS,
  type FetchInit,
  type FetchTraits,
  type PlainFetch,
} from "../pipeline/fetch.ts";
import { SAME_SERVICE } from "../pipeline/layers/calling/follow_redirects.ts";
import { invalidRequest, InvalidRequestError } from "../pipeline/messages/client_error.ts";
import { REWORD, type Reword, standardError } from "../pipeline/messages/standard_error.ts";
import { TAKE_TUNNEL } from "../pipeline/messages/tunnel.ts";
import type { Transport } from "../pipeline/types.ts";
import { show } from "../pipeline/util/options.ts";
import { CallGate, type DispatcherParts } from "./call_gate.ts";
import type { ClientListener } from "./events.ts";
import {
  type Call,
  callOf,
  connectCall,
  dispatchCall,
  handledCall,
  upgradeCall,
} from "./exchange/call.ts";
import { initOf, isFinal, type QuickCall, quickCall, useUpBody } from "./exchange/quick_call.ts";
import { ResponseReceiver, tunnelReceiver } from "./exchange/receivers.ts";
import { duplexOf, streamInto } from "./exchange/streaming.ts";
import type {
  ClientStats,
  Destination,
  DispatchHandler,
  DispatchOptions,
  Duplex,
  Tunnel,
} from "./types.ts";

const NO_INIT: CallInit = {};

/**
 * What {@linkcode Client}, {@linkcode Pool}, {@linkcode Agent} and {@linkcode BalancedPool} have in
 * common. Its events are those of {@linkcode ClientEventMap}.
 */
export abstract class Dispatcher extends EventTarget implements Transport {
  readonly #gate: CallGate;
  readonly #origin: string | undefined;
  /** The events that anyone has asked for. Making one that nobody hears would cost each request. */
  readonly #heard = new Set<string>();
  readonly #plainFetch: PlainFetch;
  readonly #reword: Reword | undefined;

  /** Stands in for the global `fetch`: it follows redirects and decodes. It is bound. */
  readonly fetch: Fetch = (input, init) => {
    const call = quickCall(input, init ?? NO_INIT, this.#origin);
    if (!call || !this.#gate.serves(call.origin)) return this.#plainFetch(input, init);
    if (input instanceof Request) useUpBody(input, init ?? NO_INIT);
    return this.#quickFetch(call, init ?? NO_INIT);
  };

  /**
   * One exchange, as a Transport. Only an Agent goes where the URL says: the others send its path
   * and query to their own upstream. It is bound.
   */
  readonly handle = (request: Request, context?: ContextInit): Promise<Response> =>
    this.#promise((resolve, reject) => {
      const { call, init, flow, redirected } = handledCall(request, context);
      if (this.#origin !== undefined) {
        flow.set(SAME_SERVICE, this.#gate.serves);
        if (!redirected) call.origin = undefined;
      }
      const receiver = new ResponseReceiver(resolve, reject, init);
      receiver.reword = flow.get(REWORD);
      receiver.takeTunnel = flow.get(TAKE_TUNNEL);
      call.request.tunnel = !!receiver.takeTunnel && request.headers.has("upgrade");
      this.#gate.submit(call, init, receiver, redirected);
    });

  /** @internal */
  protected constructor(parts: DispatcherParts) {
    super();
    this.#origin = parts.origin;
    this.#gate = new CallGate(parts, (type, details) => {
      if (this.#heard.has(type)) this.dispatchEvent(Object.assign(new Event(type), details));
    });
    const { fetchLimits, fetchErrors, fileUrls } = parts.settings;
    const traits: FetchTraits = { standardErrors: fetchErrors === "standard", fileUrls };
    Object.defineProperty(this, FETCH_TRAITS, { value: traits });
    this.#reword = traits.standardErrors ? standardError : undefined;
    this.#plainFetch = createFetch(this, this.#origin, fetchLimits, this.#gate.serves);
  }

  /** What it is doing now. */
  get stats(): ClientStats {
    return this.#gate.stats;
  }

  /**
   * One exchange, as sent: no redirect is followed, nothing is decoded, and no header is added but
   * Host and those that describe the body. Read or cancel the response's body.
   */
  request(input: string | URL | Request, init: CallInit = NO_INIT): Promise<Response> {
    return this.#promise((resolve, reject) => {
      const call = callOf(input, init, this.#origin);
      this.#gate.submit(call, init, new ResponseReceiver(resolve, reject, init));
    });
  }

  /**
   * One exchange through callbacks, with no Response and no stream. The request is taken either way;
   * false means that the next would have to wait, and that "drain" will say when it need not.
   * A client that is closing returns false, and fires no more "drain".
   */
  dispatch(options: DispatchOptions, handler: DispatchHandler): boolean {
    if (typeof handler?.onError !== "function") {
      throw new TypeError(`Cannot dispatch: got handler ${show(handler)}, wanted one with onError`);
    }
    let origin: string | undefined;
    try {
      const call = dispatchCall(options);
      origin = call.origin;
      this.#gate.submit(call, options, handler);
    } catch (error) {
      handler.onError(this.#located(error));
    }
    return this.#gate.hasRoom(origin);
  }

  /**
   * Like `request`, and writes the body into `destination`, which is then closed. It resolves when
   * that is done. A function can choose the destination by the status, or throw to refuse the body.
   */
  stream(
    input: string | URL | Request,
    destination: Destination,
    init?: CallInit,
  ): Promise<Response> {
    if (typeof destination === "function" || destination instanceof WritableStream) {
      return streamInto(this.request(input, init), destination);
    }
    const why = `got destination ${show(destination)}, wanted a WritableStream or a function`;
    return Promise.reject(invalidRequest(why, this.#origin));
  }

  /** One exchange as a pair for `pipeThrough`. The method is POST, unless `init` names another. */
  pipeline(input: string | URL, init: Omit<CallInit, "body"> = NO_INIT): Duplex {
    return duplexOf((all) => this.request(input, all), { ...init, method: init.method ?? "POST" });
  }

  /** Asks to switch to `protocol`, such as "websocket", and hands the socket over after a 101. */
  upgrade(
    input: string | URL,
    protocol: string,
    init: Omit<CallInit, "body"> = NO_INIT,
  ): Promise<Tunnel> {
    return this.#promise((resolve, reject) => {
      const call = upgradeCall(input, protocol, init, this.#origin);
      this.#gate.submit(call, init, tunnelReceiver(resolve, reject, init));
    });
  }

  /**
   * Sends CONNECT for `target`, which is `host:port`, and hands the socket over after a 2xx. An
   * Agent needs `init.origin`, the proxy to ask.
   */
  connect(
    target: string,
    init: Omit<CallInit, "body" | "method"> & Pick<DispatchOptions, "origin"> = NO_INIT,
  ): Promise<Tunnel> {
    return this.#promise((resolve, reject) =>
      this.#gate.submit(connectCall(target, init), init, tunnelReceiver(resolve, reject, init))
    );
  }

  /** Takes no more requests, finishes those it has, and closes its sockets. */
  close(): Promise<void> {
    return this.#gate.close();
  }

  /** Fails every request with `error`, or else a ClientDestroyedError, and closes its sockets. */
  destroy(error?: unknown): Promise<void> {
    return this.#gate.destroy(error ?? undefined);
  }

  /** The same as `close`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** Listens for one of the events of {@linkcode ClientEventMap}. */
  override addEventListener<Name extends string>(
    type: Name,
    listener: ClientListener<Name>,
    options?: boolean | AddEventListenerOptions,
  ): void {
    this.#heard.add(type);
    super.addEventListener(type, listener as EventListener, options);
  }

  /** Undoes `addEventListener`. */
  override removeEventListener<Name extends string>(
    type: Name,
    listener: ClientListener<Name>,
    options?: boolean | EventListenerOptions,
  ): void {
    super.removeEventListener(type, listener as EventListener, options);
  }

  #quickFetch(call: QuickCall, init: FetchInit): Promise<Response> {
    // As in `handle`, a client with upstreams of its own chooses among them.
    if (this.#origin !== undefined) (call as Call).origin = undefined;
    const reword = this.#reword;
    return this.#promise((resolve, reject) => {
      const receiver = new ResponseReceiver(
        (first) =>
          resolve(isFinal(first) ? first : this.#plainFetch(call.url, initOf(call, init), first)),
        reword ? (error) => reject(reword(error)) : reject,
        init,
      );
      receiver.reword = reword;
      this.#gate.submit(call, init, receiver);
    });
  }

  #promise<T>(
    start: (resolve: (value: T | Promise<T>) => void, reject: (error: unknown) => void) => void,
  ) {
    return new Promise<T>((resolve, reject) => {
      try {
        start(resolve, reject);
      } catch (error) {
        reject(this.#located(error));
      }
    });
  }

  /** The checks of a request do not know where it was going. */
  #located(error: unknown): unknown {
    const unknown = error instanceof InvalidRequestError && error.origin === "";
    return unknown ? Object.assign(error, { origin: this.#origin ?? "" }) : error;
  }
}
