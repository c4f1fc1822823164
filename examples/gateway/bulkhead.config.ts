// A gateway: it balances over upstreams, repeats what fails, and stops asking while all fail.
// It only moves bytes, so it needs no Worker.
//
//   deno task serve --port 8101 &
//   deno task serve --port 8102 &
//   deno task serve --config examples/gateway/bulkhead.config.ts
//   curl 127.0.0.1:8000/stream
import {
  BalancedPool,
  circuitBreaker,
  pipeline,
  proxy,
  rateLimit,
  requestId,
  retry,
  type RunnerConfig,
  timeout,
} from "@bulkhead/http";

const upstreams = Deno.env.get("UPSTREAMS") ?? "http://127.0.0.1:8101,http://127.0.0.1:8102";

export default {
  hostname: "127.0.0.1",
  layers: [requestId(), rateLimit({ limit: 1000, window: 1000 })],
  routes: () =>
    pipeline()
      .use(timeout(10_000, { until: "head" })) // all tries, and the waits between them
      .use(retry({ attempts: 3, delay: 20 }))
      .use(circuitBreaker({ failures: 5, cooldown: 10_000 })) // counts each try
      .to(proxy(new BalancedPool(upstreams.split(",")))),
} satisfies RunnerConfig;
