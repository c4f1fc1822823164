import { HttpError, pipeline, router } from "../../../pipeline/mod.ts";

export default pipeline().to(
  router()
    .get("/who", (_, { remoteAddr }) => new Response((remoteAddr as Deno.NetAddr).hostname))
    .get("/teapot", () => Promise.reject(new HttpError(418)))
    .get("/moved", (request) => Response.redirect(new URL("/who", request.url))),
) satisfies Deno.ServeDefaultExport;
