import { concurrencyLimit, pipeline, rateLimit } from "../../../pipeline/mod.ts";

const store = import.meta.url.endsWith("?store") ? { take: () => 0 } : undefined;

export default pipeline()
  .use(rateLimit({ limit: 1, window: 1e6, store }))
  .use(concurrencyLimit({ limit: 1 }))
  .to(() => new Response("ok"));
