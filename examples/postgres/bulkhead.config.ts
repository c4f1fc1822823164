// A JSON API on PostgreSQL. Its requests only wait, so they share a few Workers, and with them a few
// connection pools.
//
//   export DATABASE_URL=postgres://localhost/notes
//   deno task serve --config examples/postgres/bulkhead.config.ts
//   curl 127.0.0.1:8000/notes -d 'Buy tea'
//   curl 127.0.0.1:8000/notes/1
import type { RunnerConfig } from "@bulkhead/http";
import { migrate } from "./database.ts";

export default {
  app: "./app.ts",
  hostname: "127.0.0.1",
  // 16 Workers with 5 connections each stay under PostgreSQL's default limit of 100.
  workers: { isolation: "auto", max: 16 },
  // Once, before the first request, and not once in every Worker.
  plugins: [{ name: "migrate", start: migrate }],
} satisfies RunnerConfig;
