// A gateway. It balances requests and WebSockets over upstreams, repeats what fails, and stops
// asking while all fail. It also serves a single-page app, and guards one route with a password.
//
//   deno task serve examples/gateway/upstream.ts --port 8101 &
//   deno task serve examples/gateway/upstream.ts --port 8102 &
//   ANN_PASSWORD=secret deno task serve --config examples/gateway/bulkhead.config.ts
//   curl -i 127.0.0.1:8000/shop/login
//   curl -u ann:secret 127.0.0.1:8000/account
//   Open http://127.0.0.1:8000/app/rooms/7 in a browser.
import {
  BalancedPool,
  basicAuth,
  circuitBreaker,
  pipeline,
  proxy,
  rateLimit,
  requestId,
  retry,
  router,
  type RunnerConfig,
  staticFiles,
  timeout,
} from "@bulkhead/http";

const upstreams = Deno.env.get("UPSTREAMS") ?? "http://127.0.0.1:8101,http://127.0.0.1:8102";
// Without the variable, nobody can sign in.
const password = Deno.env.get("ANN_PASSWORD") ?? crypto.randomUUID();

export default {
  hostname: "127.0.0.1",
  layers: [requestId(), rateLimit({ limit: 1000, window: 1000 })],
  routes(workers) {
    const pool = new BalancedPool(upstreams.split(","));
    const resilience = pipeline()
      .use(timeout(10_000, { until: "head" })) // all tries, and the waits between them
      .use(retry({ attempts: 3, delay: 20 }))
      .use(circuitBreaker({ failures: 5, cooldown: 10_000 })); // counts each try
    // /shop here is /v2 on the upstreams, also in their redirects and cookies.
    const shop = proxy(pool, { prefix: "/v2", rewriteLocation: true, rewriteCookies: true });
    const app = staticFiles(new URL("./public", import.meta.url), {
      fallback: "index.html",
      cacheControl: (path) => path.startsWith("/assets/") ? "max-age=3600" : undefined,
    });

    return router({ trailingSlash: "redirect" })
      .mount("/app", app)
      .get("/account", basicAuth({ users: { ann: password } }), workers("./account.ts"))
      .mount("/shop", resilience, shop)
      .all("/*", resilience, proxy(pool));
  },
} satisfies RunnerConfig;
