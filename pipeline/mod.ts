/**
 * The pipeline composer, whose layers serve both servers and clients.
 *
 * @module
 */
export type { Outcome } from "./messages/body.ts";
export {
  ClientError,
  type ClientErrorCode,
  type ClientErrorOptions,
  InvalidRequestError,
} from "./messages/client_error.ts";
export type { Context, ContextChanges, ContextInit } from "./context.ts";
export { fallback } from "./fallback.ts";
export type { CallInit, Fetch, FetchInit, Timeouts } from "./fetch.ts";
export { type HookResult, type Hooks, hooks } from "./hooks.ts";
export { HttpError, type HttpErrorOptions } from "./messages/http_error.ts";
export { type Key, key } from "./key.ts";
export { lazy } from "./lazy.ts";
export { choose, type Contribution, type Pipe, type Pipeline, pipeline } from "./pipeline.ts";
export {
  type AddRoute,
  type ParamNames,
  type Router,
  router,
  type RouterOptions,
} from "./router/router.ts";
export { traceFlow } from "./trace_flow.ts";
export type { TracePoint } from "./types.ts";
export { getTrailers, setTrailers, type TrailerSource } from "./messages/trailers.ts";
export type { Handler, Layer, Target, Transport } from "./types.ts";

export { broadcastChannel } from "./channels/broadcast_channel.ts";
export type { Channel, SubscribeOptions, Subscription } from "./channels/channel.ts";
export type { IoredisClient, RedisClient } from "./redis/drivers.ts";
export { redisCacheStore, type RedisCacheStoreOptions } from "./redis/redis_cache_store.ts";
export { redisChannel, type RedisChannelOptions } from "./redis/redis_channel.ts";
export { redisStore, type RedisStoreOptions } from "./redis/redis_store.ts";

export { accessLog, type AccessLogOptions } from "./layers/observe/access_log.ts";
export { basicAuth, type BasicAuthOptions } from "./layers/security/basic_auth.ts";
export { bearerAuth, type BearerAuthOptions } from "./layers/security/bearer_auth.ts";
export { identityOf } from "./layers/security/identity.ts";
export { cache, type CacheOptions } from "./layers/cache/cache.ts";
export {
  sqliteCacheStore,
  type SqliteCacheStoreOptions,
} from "./layers/cache/stores/sqlite_store.ts";
export type { CacheStore } from "./layers/cache/stores/store.ts";
export { bodyLimit, BodyLimitError, type BodyLimitOptions } from "./layers/security/body_limit.ts";
export {
  type Breaker,
  circuitBreaker,
  type CircuitBreakerOptions,
  CircuitOpenError,
} from "./layers/resilience/circuit_breaker.ts";
export { compress, type CompressOptions } from "./layers/content/compress.ts";
export {
  concurrencyLimit,
  ConcurrencyLimitError,
  type ConcurrencyLimitOptions,
} from "./layers/resilience/concurrency_limit.ts";
export { type CookieJar, cookies } from "./layers/calling/cookies.ts";
export { cors, type CorsOptions } from "./layers/security/cors.ts";
export { DecodingError, decompress, type DecompressOptions } from "./layers/content/decompress.ts";
export { etag } from "./layers/content/etag.ts";
export { type Metrics, metrics, type MetricsOptions } from "./layers/observe/metrics.ts";
export { proxy, type ProxyOptions } from "./targets/proxy.ts";
export {
  rateLimit,
  RateLimitError,
  type RateLimitOptions,
} from "./layers/resilience/rate_limit.ts";
export type { RateLimitStore } from "./layers/resilience/rate_limit_store.ts";
export {
  followRedirects,
  type FollowRedirectsOptions,
  RedirectError,
} from "./layers/calling/follow_redirects.ts";
export { RefusalError } from "./layers/resilience/refusal.ts";
export { requestId, type RequestIdOptions } from "./layers/observe/request_id.ts";
export { retry, type RetryOptions } from "./layers/resilience/retry.ts";
export { secureHeaders } from "./layers/security/secure_headers.ts";
export { staticFiles, type StaticFilesOptions } from "./targets/static_files.ts";
export {
  eventStream,
  type EventStreamOptions,
  type ServerSentEvent,
} from "./messages/event_stream.ts";
export { ndjson, readNdjson, type ReadNdjsonOptions } from "./messages/ndjson.ts";
export { StatusError, throwOnStatus } from "./layers/calling/throw_on_status.ts";
export { timeout, TimeoutError, type TimeoutOptions } from "./layers/resilience/timeout.ts";
export {
  type Tracer,
  type TracerSpan,
  tracing,
  type TracingOptions,
} from "./layers/observe/tracing.ts";
export { trustProxies, type TrustProxiesOptions } from "./layers/security/trust_proxies.ts";
export {
  type Schema,
  type SchemaResult,
  validate,
  type ValidateOptions,
  ValidationError,
} from "./layers/security/validate.ts";
