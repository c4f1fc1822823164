/** The second service's app: it tells what reached it, and when it was cancelled. */
import { router } from "../../../pipeline/mod.ts";
import { clientGone } from "../../../server/mod.ts";
import { aborted } from "../util.ts";
import { secret, tenant } from "./keys.ts";

export default router()
  .get("/", (request, context) =>
    Response.json({
      requestId: context.requestId,
      deadline: context.deadline,
      tenant: context.get(tenant),
      secret: context.get(secret),
      headers: Object.fromEntries(request.headers),
    }))
  .get("/:how", async (_, context) => {
    const test = new BroadcastChannel(context.config.topic as string);
    test.postMessage("waiting");
    if (context.params.how === "block") clientGone(context, 60_000);
    await aborted(context.signal);
    test.postMessage("aborted");
    test.close();
    return new Response();
  });
