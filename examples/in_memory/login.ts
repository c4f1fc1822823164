import { Hono } from "hono";
import { getCookie, setCookie } from "hono/cookie";

const SESSION_SECONDS = 3600;
const names = new Map<string, string>();

// A real login would check a password. This one shows only where the session lives.
export const login = new Hono()
  .post("/login", async (c) => {
    const session = crypto.randomUUID();
    names.set(session, await c.req.text());
    setTimeout(() => names.delete(session), SESSION_SECONDS * 1000);
    setCookie(c, "session", session, { httpOnly: true, sameSite: "Lax", maxAge: SESSION_SECONDS });
    return c.body(null, 204);
  })
  .get("/me", (c) => {
    const name = names.get(getCookie(c, "session") ?? "");
    return name === undefined ? c.text("Log in first", 401) : c.text(name);
  });
