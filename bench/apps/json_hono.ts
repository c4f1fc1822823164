import { Hono } from "hono";
import { cors } from "hono/cors";
import { requestId } from "hono/request-id";
import { secureHeaders } from "hono/secure-headers";

export default new Hono().use(requestId(), cors(), secureHeaders()).post(
  "/users/:id",
  async (c) => {
    return c.json({ id: c.req.param("id"), name: (await c.req.json()).name });
  },
);
