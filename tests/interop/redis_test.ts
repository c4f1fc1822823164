import { assertEquals, assertRejects, assertStringIncludes, assertThrows } from "@std/assert";
import { Cluster } from "ioredis";
import { createClientPool, createCluster, createSentinel } from "redis";
import {
  HttpError,
  key,
  pipeline,
  rateLimit,
  type RateLimitStore,
  redisCacheStore,
  redisChannel,
  redisStore,
} from "../../pipeline/mod.ts";
import { capture, mailbox, ok, site, statusOf } from "../pipeline/util.ts";
import { outage, patient, redis, until } from "./redis.ts";

Deno.test("two replicas share one limit exactly, and its window ends", async () => {
  await using server = await redis();
  const [one, two] = [await server.connect(), await server.connect()];
  await using a = site(
    [rateLimit({ limit: 25, window: 60_000, store: redisStore(one, patient) })],
    ok,
  );
  await using b = site(
    [rateLimit({ limit: 25, window: 60_000, store: redisStore(two, patient) })],
    ok,
  );
  const statuses = await Promise.all(
    Array.from({ length: 100 }, (_, i) => statusOf((i % 2 ? a : b).fetch())),
  );
  assertEquals([200, 429].map((status) => statuses.filter((s) => s === status).length), [25, 75]);

  const [name] = await one.keys("*");
  assertEquals(name, "bulkhead:rate:25/60000:127.0.0.1");
  await one.persist(name!);
  assertEquals(await statusOf(a.fetch()), 429);
  assertEquals(await one.pTTL(name!) > 0, true, "a key that lost its expiry gets one again");
  await one.pExpire(name!, 1);
  await until(async () => !await one.exists(name!));
  assertEquals(await statusOf(b.fetch()), 200);
});

Deno.test(
  "while Redis is down the store does as it was told, and then goes back",
  outage,
  async () => {
    using log = capture("error");
    await using server = await redis();
    const client = await server.connect();
    const [local, allow, refuse] = (["local", "allow", "refuse"] as const)
      .map((whenDown) => redisStore(client, { ...patient, whenDown }));
    await server.stop();
    await until(() => !client.isReady);
    const admitted = async (store = local!) => await store.take("k", 1, 60_000) === 0;
    assertEquals([await admitted(), await admitted()], [true, false]);
    assertEquals([await admitted(allow), await admitted(allow)], [true, true]);
    assertEquals((await assertRejects(() => admitted(refuse), HttpError)).status, 503);
    assertEquals(log.lines.length, 3, "each store reports an outage once");

    await server.start();
    await until(() => client.isReady);
    assertEquals(await client.keys("*"), [], "nothing was queued");
    assertEquals([await admitted(), await admitted(allow)], [true, false]);
  },
);

Deno.test("a Redis that hangs costs one timeout, and no commands pile up", async () => {
  using log = capture("error");
  await using server = await redis();
  const client = await server.connect();
  const store = redisStore(client, { timeout: 20, whenDown: "allow" });
  server.signal("SIGSTOP");
  for (let i = 0; i < 1000; i++) assertEquals(await store.take("k", 1, 60_000), 0);
  server.signal("SIGCONT");
  assertEquals(await client.get("bulkhead:rate:1/60000:k"), "1");
  assertStringIncludes(log.lines.join(), "no answer within 20 ms");
  await until(async () => await store.take("k", 1, 60_000) > 0);
});

Deno.test("a message published on one replica reaches a subscriber on the other", async () => {
  using log = capture("error");
  await using server = await redis();
  const tenant = key("tenant", { propagate: true });
  const client = await server.connect();
  await using here = redisChannel<{ n: number }>(client, "news", patient);
  await using there = redisChannel<{ n: number }>(await server.connect(), "news", patient);
  const seen = mailbox<unknown>();
  await there.subscribe(({ n }, context) => seen.put([n, context.get(tenant)]));
  const publisher = pipeline<{ n: number }, void>().use((
    _,
    next,
    c,
  ) => (c.set(tenant, "é"), next())).to(here);
  await client.publish("news", "not JSON");
  await Promise.all([1, 2, 3].map((n) => publisher.handle({ n })));
  for (const n of [1, 2, 3]) assertEquals(await seen.take(), [n, "é"]);
  assertEquals(log.lines.length, 1);
  await there.close();
  await until(async () => await client.publish("news", "") === 0);
});

Deno.test(
  "while Redis is down a channel refuses, and its subscription comes back",
  outage,
  async () => {
    await using server = await redis();
    const client = await server.connect();
    await using channel = redisChannel<string>(client, "news", patient);
    await using late = redisChannel<string>(client, "late", { timeout: 50 });
    const seen = mailbox<string>();
    await channel.subscribe(seen.put);
    await server.stop();
    await until(() => !client.isReady);
    assertEquals((await assertRejects(() => channel.handle("lost"), HttpError)).status, 503);
    await assertRejects(() => late.subscribe(() => {}), HttpError);

    await server.start();
    await until(async () => client.isReady && (await client.pubSubChannels()).includes("news"));
    await channel.handle("found");
    assertEquals(await seen.take(), "found");
    assertEquals(await client.pubSubChannels(), ["news"]);
    await until(() => late.subscribe(() => {}).then(() => true, () => false));
  },
);

Deno.test("a subscription whose client gives up says so", async () => {
  using log = capture("error");
  await using server = await redis();
  await using channel = redisChannel(await server.connect(false), "news", patient);
  await channel.subscribe(() => {});
  await server.stop();
  await until(() => log.lines.length > 0);
  assertStringIncludes(log.lines[0]!, "news has lost Redis for good");
});

Deno.test("a pool, a cluster and a sentinel are refused, without their passwords", () => {
  const node = { host: "127.0.0.1", port: 1 };
  const others = [
    createClientPool({ password: "hunter2" }),
    createCluster({ rootNodes: [{ socket: node }], defaults: { password: "hunter2" } }),
    createSentinel({ name: "a", sentinelRootNodes: [node] }),
  ];
  for (const other of others) {
    const { message } = assertThrows(() => redisStore(other as never), TypeError, "createClient()");
    assertEquals(message.includes("hunter2"), false);
  }
});

Deno.test("what is no client is refused in one line, which shows no password", () => {
  const cluster = new Cluster([], { lazyConnect: true, redisOptions: { password: "hunter2" } });
  for (const other of [cluster, "redis://:hunter2@a", { password: "hunter2" }, null, undefined]) {
    for (const build of [redisStore, redisCacheStore, (c: never) => redisChannel(c, "a")]) {
      const { message } = assertThrows(() => build(other as never), TypeError, "new Redis()");
      assertEquals(/hunter2|\n|.{160}/.test(message), false, message);
    }
  }
});

Deno.test(
  "ioredis shares a limit and a channel with redis, from its first command",
  outage,
  async () => {
    await using server = await redis();
    const client = await server.connect();
    for (const [i, options] of [{}, { lazyConnect: true }].entries()) {
      const take = (store: RateLimitStore) => store.take(`${i}`, 1, 60_000);
      assertEquals(await take(redisStore(server.ioredis(options), patient)), 0);
      assertEquals(await take(redisStore(client, patient)) > 0, true);

      await using here = redisChannel<string>(server.ioredis(options), `news ${i}`, patient);
      await using there = redisChannel<string>(client, `news ${i}`, patient);
      const [heard, told] = [mailbox<string>(), mailbox<string>()];
      await Promise.all([here.subscribe(heard.put), there.subscribe(told.put)]);
      await here.handle("é");
      assertEquals([await heard.take(), await told.take()], ["é", "é"]);
    }
    await until(async () => (await client.pubSubChannels()).length === 0);
  },
);

Deno.test(
  "in an outage ioredis queues nothing, and its subscription comes back",
  outage,
  async () => {
    using log = capture("error");
    await using server = await redis();
    const client = server.ioredis();
    await using channel = redisChannel<string>(client, "news", patient);
    await using quitter = redisChannel(server.ioredis({ retryStrategy: () => null }), "q", patient);
    const seen = mailbox<string>();
    await Promise.all([channel.subscribe(seen.put), quitter.subscribe(() => {}), client.ping()]);
    await server.stop();
    await until(() => client.status !== "ready" && log.lines.length > 0);
    assertStringIncludes(log.lines.join(), "q has lost Redis for good");
    assertEquals((await assertRejects(() => channel.handle("lost"), HttpError)).status, 503);

    await server.start();
    await until(async () => (await client.pubsub("CHANNELS")).includes("news"));
    await channel.handle("found");
    assertEquals(await seen.take(), "found");
  },
);
