import { Hono } from "hono";
import { jwt } from "hono/jwt";
import { streamText } from "hono/streaming";
import type { Context } from "../../../pipeline/mod.ts";

export default new Hono<{ Bindings: Context }>()
  .get("/who", (c) =>
    c.json({
      client: (c.env.remoteAddr as Deno.NetAddr).hostname,
      id: c.env.requestId,
      inWorker: "WorkerGlobalScope" in globalThis,
    }))
  .get("/private", jwt({ secret: "test", alg: "HS256" }), (c) => c.json(c.get("jwtPayload")))
  .post("/echo", (c) => streamText(c, (stream) => stream.pipe(c.req.raw.body!)));
