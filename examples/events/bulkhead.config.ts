// Live events for many subscribers.
//
//   deno task serve --config examples/events/bulkhead.config.ts
//   curl -N 127.0.0.1:8000/news
//   curl 127.0.0.1:8000/news -d 'Hello, everyone'
import type { RunnerConfig } from "@bulkhead/http";

export default {
  app: "./app.ts",
  hostname: "127.0.0.1",
  // A stream that waits needs a place in a Worker, and not a whole one.
  workers: { isolation: "shared", concurrency: 2000 },
  // Each open stream counts as a request.
  maxInFlight: 50_000,
  maxBody: 64 * 1024,
} satisfies RunnerConfig;
