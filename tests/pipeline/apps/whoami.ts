import { identityOf, Pool, proxy, router } from "../../../mod.ts";

let served = 0;

export default router()
  .all("/", (request, context) => {
    return Response.json({ identity: identityOf(context), url: request.url, served: ++served });
  })
  .get("/call", async (_request, context) => {
    await using pool = new Pool(context.config.upstream);
    return new Response(await (await pool.fetch("/", { context })).text());
  })
  .get("/proxy", async (request, context) => {
    await using target = proxy(new Pool(context.config.upstream));
    return new Response(await (await target.handle(request, context)).text());
  });
