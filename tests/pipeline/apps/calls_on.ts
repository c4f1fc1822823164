/** The first service's app: it tells what it was handed, and calls the second. */
import { Pool } from "../../../client/mod.ts";
import { type Context, key } from "../../../pipeline/mod.ts";
import { secret, tenant } from "./keys.ts";

const hop = key("hop", { propagate: true });
let next: Pool | undefined;

export default {
  async handle(request: Request, context: Context) {
    next ??= new Pool(context.config.next as string);
    const seen = { tenant: context.get(tenant), secret: context.get(secret) };
    context.set(hop, "first");
    context.set(secret, "of the Worker");
    const response = await next.fetch(new URL(request.url).pathname, { context });
    return Response.json({ first: seen, second: await response.json() });
  },
  close: () => next?.close(),
};
