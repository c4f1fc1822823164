import type { Timeouts } from "../pipeline/fetch.ts";
import type { ResponseHead } from "../pipeline/http1/head.ts";
import type { TrailerSource } from "../pipeline/messages/trailers.ts";

export type { ResponseHead };

/** The request of a `dispatch` call. */
export interface DispatchOptions extends Timeouts {
  /** The path and query, sent as given. */
  path: string;
  /** Where to send it. Only an Agent needs this. */
  origin?: string | URL | undefined;
  /**
   * Any HTTP token.
   *
   * @default {"GET"}
   */
  method?: string | undefined;
  /** Pairs or a record are sent in their own case and order. */
  headers?: HeadersInit | undefined;
  /** Any body that `fetch` takes. */
  body?: BodyInit | null | undefined;
  /** Fails the exchange with its reason. */
  signal?: AbortSignal | null | undefined;
  /** See {@linkcode CallInit.idempotent}. */
  idempotent?: boolean | undefined;
  /** Gives the trailer fields to send, once the body has gone. */
  trailers?: TrailerSource | undefined;
}

/** A handler's hold on its exchange. */
export interface DispatchController {
  /** Whether `pause` is in force. */
  readonly paused: boolean;
  /** Holds back `onData` and `onEnd`, and with them the peer. */
  pause(): void;
  /** Ends a pause. */
  resume(): void;
  /** Fails the exchange with `reason`, unless it has ended. */
  abort(reason?: unknown): void;
}

/**
 * The callbacks of a `dispatch` call. Exactly one of `onEnd` and `onError` is called, and it is the
 * last. A throw from either is an uncaught error; one from any other aborts the exchange.
 */
export interface DispatchHandler {
  /** Called before `dispatch` returns, if the options are valid. */
  onStart?(controller: DispatchController): void;
  /** Called with each 1xx head. */
  onInformational?(head: ResponseHead, controller: DispatchController): void;
  /** Called with the final head. */
  onResponse?(head: ResponseHead, controller: DispatchController): void;
  /** Called with each piece of the body, which is the handler's to keep. */
  onData?(chunk: Uint8Array<ArrayBuffer>, controller: DispatchController): void;
  /** Called when the body is complete. */
  onEnd?(trailers: [name: string, value: string][]): void;
  /** Called when the exchange has failed. */
  onError(error: unknown): void;
}

/** What `upgrade` and `connect` hand over. */
export interface Tunnel {
  /** The 101, or the 2xx to a CONNECT. It has no body. */
  response: Response;
  /** The caller's to close. Its first reads give the bytes that came with the head. */
  socket: Deno.Conn;
}

/** Where `stream` writes a body, or a function that chooses it once the head has come. */
export type Destination =
  | WritableStream<Uint8Array>
  | ((response: Response) => WritableStream<Uint8Array> | Promise<WritableStream<Uint8Array>>);

/** What `pipeline` returns: a pair for `pipeThrough`. */
export interface Duplex {
  /** Takes the request body. */
  writable: WritableStream<Uint8Array>;
  /** Gives the response body, whatever the status. */
  readable: ReadableStream<Uint8Array>;
  /** The status, headers and trailers. Its body is read through `readable`. */
  response: Promise<Response>;
}

/** What a client is doing at one moment. */
export interface ClientStats {
  /** Connections that are open. */
  connected: number;
  /** Connections that are being made. */
  connecting: number;
  /** Open connections with no request on them. */
  free: number;
  /** Requests that have not been sent. */
  queued: number;
  /** Requests that have been sent, and whose response has not ended. */
  running: number;
}

/** One upstream of a BalancedPool at one moment. */
export interface UpstreamStatus {
  /** Where it is. */
  origin: string;
  /** Which address of the origin's host it is, if it was given with `resolve`. */
  address?: string;
  /** Its share of the requests. */
  weight: number;
  /** Whether it is left out because it could not be reached. */
  resting: boolean;
  /** Its part of the pool's `stats`. */
  stats: ClientStats;
}
