import { Hono } from "hono";
import { cors } from "hono/cors";
import { requestId } from "hono/request-id";
import { secureHeaders } from "hono/secure-headers";

// wrk drops its connections when its time is up, which is no news.
export default new Hono().onError((_, c) => c.text("failed", 500)).use(
  requestId(),
  cors(),
  secureHeaders(),
).post(
  "/users/:id",
  async (c) => {
    return c.json({ id: c.req.param("id"), name: (await c.req.json<{ name: string }>()).name });
  },
);
