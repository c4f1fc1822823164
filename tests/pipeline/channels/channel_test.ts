import { assertEquals, assertRejects, assertStringIncludes } from "@std/assert";
import { broadcastChannel, key, pipeline } from "../../../pipeline/mod.ts";
import { capture, mailbox } from "../util.ts";

const topic = () => crypto.randomUUID();

Deno.test("publisher and subscriber each have their layers, and the context travels", async () => {
  const [tenant, local] = [key("tenant", { propagate: true }), key<string>("local")];
  const name = topic();
  await using here = broadcastChannel<string>(name);
  await using there = broadcastChannel<string>(name);
  const seen = mailbox<unknown[]>();
  for (const channel of [here, there]) {
    await channel.subscribe(
      pipeline<string, void>().use((text, next) => next(`${text}s`))
        .to((text, c) => seen.put([text, c.get(tenant), c.get(local), c.deadline])),
    );
  }
  const publisher = pipeline<string, void>().use((text, next, context) => {
    context.set(tenant, "é, ;");
    context.set(local, "secret");
    return next(`${text}p`);
  }).to(here);
  await publisher.handle("m", { deadline: Date.now() + 1e6 });
  assertEquals(
    [await seen.take(), await seen.take()],
    Array(2).fill(["mps", "é, ;", undefined, undefined]),
  );
});

Deno.test("a slow subscriber keeps the newest, counts the rest, and holds nobody up", async () => {
  await using channel = broadcastChannel<number>(topic());
  const gate = Promise.withResolvers<void>();
  const [slow, exact]: [number[], number[]] = [[], []];
  const waits = (seen: number[]) => (n: number) => (seen.push(n), gate.promise);
  const small = await channel.subscribe(waits(slow), { maxQueue: 2 });
  const large = await channel.subscribe(waits(exact), { maxQueue: 4999 });
  for (let n = 0; n < 5000; n++) await channel.handle(n);
  gate.resolve();
  await Promise.all([small.close(), large.close()]);
  await channel.handle(-1);
  assertEquals([slow, small.dropped], [[0, 4998, 4999], 4997]);
  assertEquals([exact, large.dropped], [Array.from({ length: 5000 }, (_, n) => n), 0]);
});

Deno.test("a subscription outlives its own errors and foreign messages", async () => {
  const name = topic();
  await using channel = broadcastChannel<number>(name);
  const [seen, errors] = [mailbox<number>(), mailbox<unknown>()];
  await channel.subscribe((n) => n === 1 ? Promise.reject("one") : seen.put(n), {
    onError: errors.put,
  });
  await channel.handle(1);
  assertEquals(await errors.take(), "one");
  using log = capture("error");
  const foreign = new BroadcastChannel(`bulkhead:${name}`);
  foreign.postMessage(null);
  const envelopes = [{ headers: [["a b", "c"]] }, { message: 2, headers: [] }];
  foreign.postMessage({ sender: "other", since: 0, offset: 0, envelopes });
  assertEquals(await seen.take(), 2);
  foreign.close();
  assertEquals(log.lines.length, 2);
  assertStringIncludes(log.lines[0]!, "no channel published it");
  await assertRejects(() => channel.handle((() => {}) as never), Error, "cloned");
});

Deno.test("a channel's stream ends with the channel, which then refuses work", async () => {
  const channel = broadcastChannel<number>(topic());
  const [stream, cancelled] = [await channel.stream({ maxQueue: 2 }), await channel.stream()];
  const waiting = cancelled.getReader();
  const read = waiting.read();
  await waiting.cancel();
  for (const n of [1, 2, 3]) await channel.handle(n);
  await channel.close();
  assertEquals([await Array.fromAsync(stream), (await read).done], [[2, 3], true]);
  await assertRejects(() => channel.handle(4), TypeError, "closed");
  await assertRejects(() => channel.subscribe(() => {}), TypeError, "closed");
});

Deno.test("a burst far past Deno's 256 posts arrives whole, in order, as it was sent", async () => {
  const name = topic();
  await using here = broadcastChannel<{ n: number }>(name);
  await using there = broadcastChannel<{ n: number }>(name);
  const seen = mailbox<number>();
  const subscription = await there.subscribe(({ n }) => seen.put(n), { maxQueue: 2000 });
  const message = { n: 0 };
  await Promise.all(Array.from({ length: 2000 }, (_, n) => (message.n = n, here.handle(message))));
  for (let n = 0; n < 2000; n++) assertEquals(await seen.take(), n);
  assertEquals(subscription.dropped, 0);
});

Deno.test("posts that a thread missed are counted as dropped", async () => {
  const name = topic();
  await using channel = broadcastChannel<number>(name);
  const seen = mailbox<number>();
  const subscription = await channel.subscribe(seen.put);
  const sender = new BroadcastChannel(`bulkhead:${name}`);
  for (const offset of [40, 41, 50]) {
    const envelopes = [{ message: offset, headers: [] }];
    sender.postMessage({ sender: "other", since: 0, offset, envelopes });
    await seen.take();
  }
  sender.close();
  assertEquals(subscription.dropped, 8);
});

Deno.test("a queue holds 1024 messages unless told otherwise", async () => {
  const channel = broadcastChannel<number>(topic());
  const stream = await channel.stream();
  for (let n = 0; n <= 1024; n++) await channel.handle(n);
  await channel.close();
  const kept = await Array.fromAsync(stream);
  assertEquals([kept.length, kept[0]], [1024, 1]);
});
