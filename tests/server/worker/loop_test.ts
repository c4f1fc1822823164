import { assert, assertEquals } from "@std/assert";
import { running } from "./util.ts";

Deno.test("a Worker that waits lets go of what its app dropped as it loaded", async () => {
  await using site = await running(
    `globalThis.registry = new FinalizationRegistry(() => note("collected"));
      (() => registry.register({}, 0))();
      export default () => new Response("hello");`,
  );
  await site.seen("collected");
  assertEquals(await (await site.fetch("/")).text(), "hello");
  assertEquals(site.lines, []);
});

Deno.test("a shared Worker answers the first of a batch before it starts on the last", async () => {
  await using site = await running(
    `let open = 0;
    export default async () => {
      const together = ++open;
      await new Promise((resolve) => process.nextTick(resolve));
      open--;
      return Response.json(together);
    };`,
    { isolation: "shared", max: 1 },
  );
  const ask = async () => await (await site.pool.handle(new Request("http://a/"))).json();
  for (let round = 0; round < 20; round++) {
    const together = Math.max(...await Promise.all(Array.from({ length: 32 }, ask)));
    assert(together <= 8, `${together} were open at once`);
  }
});

Deno.test("a BroadcastChannel works when it is opened just after the last one was closed", async () => {
  const name = crypto.randomUUID();
  await using site = await running(
    `export default async () => {
      new BroadcastChannel("${name}").close();
      const channel = new BroadcastChannel("${name}");
      await new Promise((resolve) => setTimeout(resolve, 0));
      await note("opened");
      channel.postMessage("asked");
      const { data } = await new Promise((resolve) => channel.onmessage = resolve);
      channel.close();
      return new Response(data);
    };`,
  );
  const channel = new BroadcastChannel(name);
  using _ = { [Symbol.dispose]: () => channel.close() };
  channel.onmessage = () => channel.postMessage("heard");
  assertEquals(await (await site.fetch("/")).text(), "heard");
});
