import { assertEquals, assertRejects, assertStringIncludes, assertThrows } from "@std/assert";
import { delay } from "@std/async/delay";
import { createClient, createClientPool, createCluster, createSentinel } from "redis";
import {
  HttpError,
  key,
  pipeline,
  rateLimit,
  redisChannel,
  redisStore,
} from "../../pipeline/mod.ts";
import { capture, mailbox, ok, site, statusOf } from "../pipeline/util.ts";

/** A redis-server of this test's own, and clients of it. */
async function redis() {
  const dir = await Deno.makeTempDir();
  const probe = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const { port } = probe.addr;
  probe.close();
  let child: Deno.ChildProcess | undefined;
  const clients: { isOpen: boolean; destroy(): void }[] = [];

  async function start(): Promise<void> {
    const args = ["--bind", "127.0.0.1", "--port", `${port}`, "--save", "", "--dir", dir];
    child = new Deno.Command("redis-server", { args, stdout: "piped" }).spawn();
    let log = "";
    for await (const chunk of child.stdout.values({ preventCancel: true })) {
      if ((log += new TextDecoder().decode(chunk)).includes("Ready to accept")) return;
    }
    throw new Error(`redis-server did not start:\n${log}`);
  }

  async function stop(): Promise<void> {
    child?.kill("SIGKILL");
    await child?.status;
    await child?.stdout.cancel();
    child = undefined;
  }

  await start();
  return {
    start,
    stop,
    signal: (name: Deno.Signal) => child!.kill(name),
    async connect(reconnectStrategy: number | false = 10) {
      const socket = { host: "127.0.0.1", port, reconnectStrategy };
      const client = await createClient({ socket }).on("error", () => {}).connect();
      clients.push(client);
      return client;
    },
    async [Symbol.asyncDispose]() {
      for (const client of clients) if (client.isOpen) client.destroy();
      await stop();
      await Deno.remove(dir, { recursive: true });
    },
  };
}

async function until(holds: () => boolean | Promise<boolean>): Promise<void> {
  const limit = Date.now() + 20_000;
  while (!await holds()) {
    if (Date.now() > limit) throw new Error(`Never true: ${holds}`);
    await delay(5);
  }
}

// A busy machine must not look like an outage.
const patient = { timeout: 20_000 };
// The client's wait before it reconnects cannot be cancelled, and may outlast a test.
const outage = { sanitizeOps: false, sanitizeResources: false };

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
