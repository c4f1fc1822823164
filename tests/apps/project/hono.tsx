import { Hono } from "hono";
import { getCookie, setCookie } from "hono/cookie";
import { HTTPException } from "hono/http-exception";
import { streamSSE } from "hono/streaming";

const Page = ({ name }: { name: string }) => <h1 class="greeting">Hello, {name}</h1>;

export default new Hono<{ Bindings: Deno.ServeHandlerInfo<Deno.NetAddr> }>()
  .get("/page/:name", (c) => c.html(<Page name={c.req.param("name")} />))
  .get("/env", (c) => c.json({ fields: Object.keys(c.env), from: c.env.remoteAddr.hostname }))
  .get("/cookies", (c) => {
    setCookie(c, "a", "1");
    setCookie(c, "b", "2", { httpOnly: true });
    return c.json(getCookie(c));
  })
  .post("/upload", async (c) => {
    const file = (await c.req.parseBody()).file as File;
    return c.json({ name: file.name, size: file.size });
  })
  .get("/events", (c) =>
    streamSSE(c, async (stream) => {
      for (const data of ["one", "two"]) await stream.writeSSE({ data });
    }))
  .get("/away", (c) => c.redirect("/page/there"))
  .get("/refuse", () => {
    throw new HTTPException(403, { message: "Not yours" });
  });
