import { Readable } from "node:stream";
import { json } from "node:stream/consumers";
import Koa from "koa";

new Koa()
  .use(async (context, next) => {
    await next();
    context.set("x-client", context.ip);
  })
  .use(async (context) => {
    if (context.path === "/echo") context.body = await json(context.req);
    if (context.path === "/stream") context.body = Readable.from(["one ", "two"]);
    if (context.path === "/refuse") context.throw(403, "Not yours");
  })
  .listen(Number(process.env.APP_PORT), "127.0.0.1");
