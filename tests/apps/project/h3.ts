import { getQuery, H3, HTTPError, readBody, serve } from "h3";

const app = new H3()
  .get("/hello/:name", (event) => ({ name: event.context.params?.name, query: getQuery(event) }))
  .get("/ip", (event) => event.req.ip)
  .post("/echo", (event) => readBody(event))
  .get("/refuse", () => {
    throw new HTTPError({ status: 403, message: "Not yours" });
  });

serve(app, { hostname: "127.0.0.1", port: Deno.env.get("APP_PORT") });
