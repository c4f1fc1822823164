/** Values made in another realm, as under a test runner, count as what they are. */
import { runInNewContext } from "node:vm";
import { assertEquals, assertRejects } from "@std/assert";
import { bearerAuth, cache, hooks, pipeline, Pool, proxy } from "../mod.ts";
import { serveInMemory } from "../server/testing.ts";
import { bodyOf, site } from "./client/util.ts";
import app from "./server/apps/other_realm.ts";

const bytes = () => runInNewContext("Uint8Array.of(97, 98)");
const promised = (value: unknown) => runInNewContext("Promise.resolve(value)", { value });
const get = (init?: RequestInit) => new Request("http://a/", init);

for (const protocol of ["http/1.1", "h2"]) {
  Deno.test(`bytes of another realm are a request's body over ${protocol}`, async () => {
    await using server = site(({ body }) => new Response(body));
    await using pool = new Pool(server.origin, { protocol });
    for (const make of [bytes, () => bytes().buffer, () => ReadableStream.from([bytes()])]) {
      const init = () => ({ method: "POST", body: make() });
      const request = () => new Request(server.origin, init());
      const calls = [
        pool.request("/", init()),
        pool.fetch("/", init()),
        pool.fetch(request()),
        pool.handle(request()),
        pipeline().to(pool).fetch(server.origin, init()),
      ];
      assertEquals(await Promise.all(calls.map(bodyOf)), calls.map(() => "ab"));
    }
  });
}

const APPS = {
  "on the listener": app,
  "in a Worker": new URL("./server/apps/other_realm.ts", import.meta.url),
};

for (const [where, app] of Object.entries(APPS)) {
  Deno.test(`bytes of another realm are a response's body and a message, ${where}`, async () => {
    await using server = await serveInMemory(app);
    for (const path of ["/whole", "/stream"]) assertEquals(await bodyOf(server.fetch(path)), "ab");
    const socket = server.webSocket("/socket");
    const { data } = await new Promise((resolve) => socket.onmessage = resolve);
    socket.close();
    assertEquals([typeof data, await new Response(data).text()], ["object", "ab"]);
  });
}

Deno.test("a hook may give a promise or bytes of another realm", async () => {
  await using pipe = pipeline().use(hooks((on) => {
    on("request", (request) => promised(new Request(request, { headers: { a: "b" } })));
    on("response", () => promised(undefined));
    on("response:data", bytes);
    return promised(undefined);
  })).to((request) => new Response("x", { headers: request.headers }));
  const response = await pipe.handle(get());
  assertEquals([response.headers.get("a"), await response.text()], ["b", "ab"]);
});

Deno.test("a stream of another realm's bytes is cached", async () => {
  let calls = 0;
  const headers = { "cache-control": "max-age=60" };
  await using pipe = pipeline().use(cache())
    .to(() => (calls++, new Response(ReadableStream.from([bytes()]), { headers })));
  for (const _ of [1, 2]) assertEquals(await bodyOf(pipe.handle(get())), "ab");
  assertEquals(calls, 1);
});

Deno.test("an Error of another realm is no identity", async () => {
  const verify = () => runInNewContext("new Error('expired')");
  await using pipe = pipeline().use(bearerAuth({ verify })).to(() => new Response("secret"));
  await assertRejects(() => pipe.handle(get({ headers: { authorization: "Bearer a" } })));
});

Deno.test("a TimeoutError of another realm is a proxy's 504", async () => {
  const late = runInNewContext("Object.assign(new Error(), { name: 'TimeoutError' })");
  await using gateway = proxy(() => Promise.reject(late));
  assertEquals((await assertRejects(() => gateway.handle(get()))).status, 504);
});
