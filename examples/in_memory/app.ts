// An ordinary app: it knows nothing of Bulkhead.
import { Hono } from "hono";
import primes from "../hono/primes.ts";
import { chat } from "./chat.ts";
import { login } from "./login.ts";
import { mcp } from "./mcp.ts";

export default new Hono()
  .route("/", login)
  .route("/", primes)
  .get("/chat", (c) => chat(c.req.raw))
  .all("/mcp", (c) => mcp(c.req.raw));
