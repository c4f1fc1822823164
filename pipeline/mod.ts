/**
 * The pipeline composer, whose layers serve both servers and clients.
 *
 * @module
 */
export type { Outcome } from "./body.ts";
export {
  ClientError,
  type ClientErrorCode,
  type ClientErrorOptions,
  InvalidRequestError,
} from "./client_error.ts";
export type { Context, ContextChanges, ContextInit } from "./context.ts";
export { fallback } from "./fallback.ts";
export type { CallInit, Fetch, FetchInit, Timeouts } from "./fetch.ts";
export { type HookResult, type Hooks, hooks } from "./hooks.ts";
export { HttpError, type HttpErrorOptions } from "./http_error.ts";
export { type Key, key } from "./key.ts";
export { lazy } from "./lazy.ts";
export { choose, type Contribution, type Pipe, type Pipeline, pipeline } from "./pipeline.ts";
export { type AddRoute, type ParamNames, type Router, router } from "./router.ts";
export { traceFlow, type TracePoint } from "./trace_flow.ts";
export { getTrailers, setTrailers, type TrailerSource } from "./trailers.ts";
export type { Handler, Layer, Target, Transport } from "./types.ts";

export { broadcastChannel } from "./channels/broadcast_channel.ts";
export type { Channel, SubscribeOptions, Subscription } from "./channels/channel.ts";
export type { RedisClient } from "./redis/connection.ts";
export { redisChannel, type RedisChannelOptions } from "./redis/redis_channel.ts";
export { redisStore, type RedisStoreOptions } from "./redis/redis_store.ts";

export { accessLog, type AccessLogOptions } from "./layers/access_log.ts";
export { bodyLimit, BodyLimitError, type BodyLimitOptions } from "./layers/body_limit.ts";
export {
  type Breaker,
  circuitBreaker,
  type CircuitBreakerOptions,
  CircuitOpenError,
} from "./layers/circuit_breaker.ts";
export { compress, type CompressOptions } from "./layers/compress.ts";
export {
  concurrencyLimit,
  ConcurrencyLimitError,
  type ConcurrencyLimitOptions,
} from "./layers/concurrency_limit.ts";
export { type CookieJar, cookies } from "./layers/cookies.ts";
export { cors, type CorsOptions } from "./layers/cors.ts";
export { DecodingError, decompress, type DecompressOptions } from "./layers/decoding.ts";
export { etag } from "./layers/etag.ts";
export { type Metrics, metrics, type MetricsOptions } from "./layers/metrics.ts";
export { proxy, type ProxyOptions } from "./layers/proxy.ts";
export {
  rateLimit,
  RateLimitError,
  type RateLimitOptions,
  type RateLimitStore,
} from "./layers/rate_limit.ts";
export { followRedirects, type FollowRedirectsOptions, RedirectError } from "./layers/redirects.ts";
export { RefusalError } from "./layers/refusal.ts";
export { requestId, type RequestIdOptions } from "./layers/request_id.ts";
export { retry, type RetryOptions } from "./layers/retry.ts";
export { secureHeaders } from "./layers/secure_headers.ts";
export { staticFiles, type StaticFilesOptions } from "./layers/static_files.ts";
export {
  eventStream,
  type EventStreamOptions,
  ndjson,
  readNdjson,
  type ReadNdjsonOptions,
  type ServerSentEvent,
} from "./layers/streams.ts";
export { StatusError, throwOnStatus } from "./layers/throw_on_status.ts";
export { timeout, TimeoutError, type TimeoutOptions } from "./layers/timeout.ts";
export { type Tracer, type TracerSpan, tracing } from "./layers/tracing.ts";
export { trustProxies, type TrustProxiesOptions } from "./layers/trust_proxies.ts";
export {
  type Schema,
  type SchemaResult,
  validate,
  type ValidateOptions,
  ValidationError,
} from "./layers/validate.ts";
