// An app with its state in memory: login sessions, a chat room and a stateful MCP server. It runs in
// a single Worker. Its heavy route needs none of that state, and has a pool of its own.
//
//   deno task serve --config examples/in_memory/bulkhead.config.ts
//   curl -c cookies 127.0.0.1:8000/login -d Ada
//   curl -b cookies 127.0.0.1:8000/me
//   curl '127.0.0.1:8000/primes?below=30000000'
//
// Without the second pool, it needs no config file:
//
//   deno task serve examples/in_memory/app.ts --isolation single
import { router, type RunnerConfig } from "@bulkhead/http";

export default {
  hostname: "127.0.0.1",
  routes: (workers) =>
    router()
      .all("/primes", workers("./app.ts", { max: 4 }))
      .all("/*", workers("./app.ts", { isolation: "single" })),
} satisfies RunnerConfig;
