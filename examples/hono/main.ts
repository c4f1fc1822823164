// A Hono app that stays on Deno.serve, with its one heavy route moved to Workers.
//
//   deno run -A examples/hono/main.ts
//   curl '127.0.0.1:8000/primes?below=30000000' &
//   curl 127.0.0.1:8000/hello/world
import { workers } from "@bulkhead/http";
import { Hono } from "hono";

const primes = workers(new URL("./primes.ts", import.meta.url), { max: 2 });
await primes.started;

const app = new Hono()
  .use(async (c, next) => {
    await next();
    c.header("x-served-by", "hono");
  })
  .get("/hello/:name", (c) => c.text(`Hello, ${c.req.param("name")}\n`))
  // This was `.route("/", primesApp)`.
  .get("/primes", (c) => primes.handle(c.req.raw));

Deno.serve({ hostname: "127.0.0.1", port: Number(Deno.env.get("PORT") || 8000) }, app.fetch);
