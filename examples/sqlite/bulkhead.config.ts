// A JSON API on synchronous SQLite. Its slow report has a pool of its own, so however many people
// ask for it, the rest of the API keeps its Workers.
//
//   deno task serve --config examples/sqlite/bulkhead.config.ts
//   curl 127.0.0.1:8000/orders --json '{"customer":"north","cents":1250}'
//   curl 127.0.0.1:8000/orders/1
//   curl 127.0.0.1:8000/reports/ranking
import { eventLoopLag, requestId, router, type RunnerConfig } from "@bulkhead/http";
import { migrate } from "./database.ts";

export default {
  hostname: "127.0.0.1",
  config: { database: Deno.env.get("DATABASE") ?? `${import.meta.dirname}/orders.db` },
  layers: [requestId()],
  // Once, before the first request, and not once in every Worker.
  plugins: [{ name: "migrate", start: ({ config }) => migrate(config) }, eventLoopLag()],
  routes: (workers) =>
    router()
      .all("/reports/*", workers("./reports.ts", { max: 2, maxQueue: 20 }))
      .all("/*", workers("./api.ts")),
  environments: {
    production: { hostname: "0.0.0.0", admin: 9000, logFormat: "json", accessLog: true },
  },
} satisfies RunnerConfig;
