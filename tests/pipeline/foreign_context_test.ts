import { assertEquals } from "@std/assert";
import { key, pipeline, router, traceFlow } from "../../pipeline/mod.ts";

const NAMES = ["params", "request", "signal", "config", "waitUntil", "route", "points", "served"];

Deno.test("a context has no fields, and takes any, also on an object that inherits from it", async () => {
  await using app = pipeline().use(traceFlow(() => {})).to((_request, context) => {
    const found = [];
    for (const name in context) found.push(name);
    assertEquals([found, Reflect.ownKeys(context)], [[], []]);
    const heir = Object.create(context);
    for (const name of NAMES) heir[name] = `heir's ${name}`;
    assertEquals({ ...heir }, Object.fromEntries(NAMES.map((name) => [name, `heir's ${name}`])));
    assertEquals([context.params, Object.keys(context)], [{}, []]);
    Object.assign(context, heir);
    assertEquals({ ...context }, { ...heir });
    return new Response("ok");
  });
  assertEquals(await (await app.fetch("http://a/")).text(), "ok");
});

Deno.test("an object that inherits from a context is that context, also to a pipe below", async () => {
  const user = key("user");
  const below = pipeline().use((_request, next, context) => next(undefined, context.with({})))
    .to((_request, context) => Response.json([context.get(user), context.requestId]));
  await using app = router().get("/:id", (request, context) => {
    const heir = Object.create(Object.create(context));
    assertEquals([heir.params, heir.signal === context.signal], [{ id: "7" }, true]);
    heir.set(user, "ada");
    return below.handle(request, heir);
  });
  const response = await app.fetch("http://a/7", { headers: { "x-request-id": "r1" } });
  assertEquals(await response.json(), ["ada", "r1"]);
});

Deno.test("beside fetch, handle is called only if it is a whole Transport's", async () => {
  const both = { fetch: () => new Response("fetch"), handle: () => new Response("handle") };
  const close = () => Promise.resolve();
  const cases = [
    [both, "fetch"],
    [{ ...both, close }, "fetch"],
    [{ ...both, close, [Symbol.asyncDispose]: close }, "handle"],
    [{ handle: both.handle }, "handle"],
  ];
  for (const [target, wanted] of cases) {
    await using app = pipeline().to(target);
    assertEquals(await (await app.fetch("http://a/")).text(), wanted);
  }
});
