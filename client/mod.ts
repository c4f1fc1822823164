/**
 * The pooled HTTP client: one connection, many to one origin, a pool for each origin, or a pool for
 * each upstream, behind one interface.
 *
 * @module
 */
export { Agent } from "./agent.ts";
export { BalancedPool, type BalancedPoolOptions, type Upstream } from "./balanced_pool.ts";
export { Client } from "./client.ts";
export type { Dispatcher } from "./dispatcher.ts";
export { Pool } from "./pool.ts";

export type { CallInit, Fetch, FetchInit, Timeouts } from "../pipeline/fetch.ts";
export type { ContextChanges, ContextInit } from "../pipeline/context.ts";
export { getTrailers, type TrailerSource } from "../pipeline/messages/trailers.ts";
export type { Transport } from "../pipeline/types.ts";
export type {
  ClientEventMap,
  ClientListener,
  ConnectionEvent,
  StateChangeEvent,
} from "./events.ts";
export type { Lookup } from "./net/resolver.ts";
export type { ClientOptions, Connector, PoolOptions } from "./options.ts";
export type { ClientState } from "./states.ts";
export type {
  ClientStats,
  Destination,
  DispatchController,
  DispatchHandler,
  DispatchOptions,
  Duplex,
  ResponseHead,
  Tunnel,
  UpstreamStatus,
} from "./types.ts";

export {
  ClientError,
  type ClientErrorCode,
  InvalidRequestError,
} from "../pipeline/messages/client_error.ts";
export { DecodingError, type DecompressOptions } from "../pipeline/layers/content/decompress.ts";
export {
  type FollowRedirectsOptions,
  RedirectError,
} from "../pipeline/layers/calling/follow_redirects.ts";
export {
  BodyTimeoutError,
  ClientClosedError,
  ClientDestroyedError,
  ConnectError,
  ConnectTimeoutError,
  HeadersTimeoutError,
  ProtocolError,
  QueueError,
  SocketError,
  TotalTimeoutError,
  UpgradeError,
} from "./errors.ts";
