import { trace } from "@opentelemetry/api";
import * as lib from "../../../pipeline/mod.ts";

/** One of each layer, with options that let an ordinary exchange through. */
export const everyLayer = (): lib.Layer[] => [
  lib.trustProxies(["127.0.0.1"]),
  lib.traceFlow(() => {}),
  lib.tracing(trace.getTracer("test")),
  lib.accessLog({ write() {} }),
  lib.metrics(),
  lib.requestId(),
  lib.cors({ origin: "http://a" }),
  lib.secureHeaders(),
  lib.cache(),
  lib.compress({ threshold: 10 }),
  lib.etag(),
  lib.rateLimit({ limit: 100, window: 1000 }),
  lib.concurrencyLimit({ limit: 10 }),
  lib.timeout(60_000),
  lib.retry(),
  lib.circuitBreaker(),
  lib.bodyLimit(1000),
  lib.bodyLimit(1000, { of: "response" }),
  lib.cookies({ getCookieString: () => "", setCookie() {} }),
  lib.throwOnStatus(),
  lib.hooks((on) => {
    for (const event of ["request:data", "response:data", "error", "complete"] as const) {
      on(event, () => {});
    }
  }),
];
