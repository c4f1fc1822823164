import { assert, assertEquals, assertStrictEquals } from "@std/assert";
import { Client, Pool } from "../../../client/mod.ts";
import { always, bodyOf, deadOrigin, feed, owned, peer, reasonOf } from "../util.ts";

const reason = new Error("no longer wanted");

for (const call of ["request", "fetch"]) {
  Deno.test(`${call}: an abort before the call dials nothing, and cancels the body`, async () => {
    await using client = new Client(deadOrigin());
    const source = feed();
    const init = { method: "POST", body: source.body, signal: AbortSignal.abort(reason) };
    assertStrictEquals(await reasonOf(client[call]("/", init)), reason);
    assertStrictEquals(await source.cancelled, reason);
    assertEquals(client.state, "idle");
  });

  Deno.test(`${call}: an abort while dialling stops the dial`, async () => {
    const dial = Promise.withResolvers<AbortSignal>();
    const connector = ({ signal }) => (dial.resolve(signal), new Promise(() => {}));
    await using pool = new Pool("http://never.test", { connector });
    const abort = new AbortController();
    const failed = reasonOf(pool[call]("/", { signal: abort.signal }));
    const signal = await dial.promise;
    abort.abort(reason);
    assertStrictEquals(await failed, reason);
    assertEquals([signal.aborted, pool.stats.connecting], [true, 0]);
  });

  Deno.test(`${call}: an abort in the queue, before the head and in mid-body`, async () => {
    await using server = peer();
    await using pool = owned(new Pool(server.origin, { connections: 1 }));
    const [waiting, queued, reading] = [1, 2, 3].map(() => new AbortController());
    const first = reasonOf(pool[call]("/1", { signal: waiting.signal }));
    const second = reasonOf(pool[call]("/2", { context: { signal: queued.signal } }));
    const third = pool[call](new Request(`${server.origin}/3`, { signal: reading.signal }));
    const wire = await server.accept();
    await wire.head();
    queued.abort(reason);
    assertStrictEquals(await second, reason);
    waiting.abort(reason);
    assertStrictEquals(await first, reason);
    assertEquals(await wire.rest(), "");
    const next = await server.accept();
    assertEquals(await next.path(), "/3");
    await next.send("HTTP/1.1 200 OK\r\n\r\nhalf");
    const text = reasonOf((await third).text());
    reading.abort(reason);
    assertStrictEquals(await text, reason);
    assertEquals(await next.rest(), "");
  });
}

Deno.test("a shared signal has one listener while requests run, and none afterwards", async () => {
  await using server = peer(always());
  await using pool = new Pool(server.origin, { connections: 4 });
  await using dead = new Pool(deadOrigin());
  const { signal } = new AbortController();
  let listeners = 0;
  for (const [name, step] of [["addEventListener", 1], ["removeEventListener", -1]]) {
    const original = signal[name].bind(signal);
    signal[name] = (...args) => (listeners += step, original(...args));
  }
  const all = Array.from(
    { length: 40 },
    (_, i) =>
      i % 4 ? bodyOf(pool.request("/", { signal })) : reasonOf(dead.request("/", { signal })),
  );
  assertEquals(listeners, 1);
  await Promise.all(all);
  await bodyOf(pool.fetch("/", { signal }));
  assertEquals(listeners, 0);
});

Deno.test("a socket that a connector gives too late is closed", async () => {
  await using server = peer();
  const late = Promise.withResolvers();
  await using client = new Client(server.origin, { connector: () => late.promise });
  const abort = new AbortController();
  const failed = reasonOf(client.request("/", { signal: abort.signal }));
  abort.abort();
  assert(await failed instanceof DOMException);
  late.resolve(Deno.connect({ hostname: "127.0.0.1", port: server.port }));
  assertEquals(await (await server.accept()).rest(), "");
});
