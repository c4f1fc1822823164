import { assert, assertEquals, assertMatch, assertStringIncludes } from "@std/assert";
import { redisCacheStore } from "../../pipeline/mod.ts";
import {
  assertBounded,
  assertServesSample,
  assertShared,
} from "../pipeline/layers/cache/store_contract.ts";
import { cached, FRESH, sampleFile } from "../pipeline/layers/cache/util.ts";
import { capture } from "../pipeline/util.ts";
import { outage, patient, redis, until } from "./redis.ts";

Deno.test("replicas share a cache through Redis, with either client", outage, async () => {
  await using server = await redis();
  const clients = [await server.connect(), server.ioredis()] as const;
  await assertShared(redisCacheStore(clients[0], patient), redisCacheStore(clients[1], patient));
});

Deno.test("the Redis store keeps to maxSize, and to its own keys", async () => {
  await using server = await redis();
  const client = await server.connect();
  await client.set("theirs", "kept");
  await assertBounded(redisCacheStore(client, { ...patient, prefix: "shop:", maxSize: 100_000 }));
  const keys = ["shop:17", "shop:18", "shop:19", "shop:sizes", "shop:used", "theirs"];
  assertEquals((await client.keys("*")).sort(), keys);
  assert(await client.pTTL("shop:19") > 0);
});

Deno.test("the Redis store keeps to Redis's maxmemory, and makes room for new values", async () => {
  await using server = await redis();
  const client = await server.connect();
  await client.configSet("maxmemory", "4mb");
  const store = redisCacheStore(client, patient);
  const stored = [];
  for (let i = 0; i < 100; i++) {
    const written = store.set(`${i}`, new Uint8Array(100_000), 60_000) as Promise<unknown>;
    stored.push(await written.then(() => true, (error) => assertMatch(`${error}`, /OOM/)));
  }
  const used = Number(/used_memory:(\d+)/.exec(await client.info("memory"))![1]);
  assert(used < 5 * 2 ** 20, `Redis holds ${used} bytes`);
  assert(stored.slice(-10).includes(true));
  assertEquals(await store.get("0"), undefined);
});

Deno.test("the Redis store keeps within the keyPrefix of ioredis", outage, async () => {
  await using server = await redis();
  const client = server.ioredis({ keyPrefix: "app:" });
  await assertBounded(redisCacheStore(client, { ...patient, maxSize: 100_000 }));
  assertEquals([(await client.keys("app:*")).length, await client.dbsize()], [5, 5]);
});

Deno.test("Redis keys of layout 1 are still read", async () => {
  await using server = await redis();
  const client = await server.connect();
  const commands = JSON.parse(await Deno.readTextFile(sampleFile("redis_1.json")));
  for (const command of commands) await client.sendCommand(command);
  await assertServesSample(redisCacheStore(client, patient));
});

Deno.test("a damaged value and an outage of Redis are misses", outage, async () => {
  using log = capture("error");
  await using server = await redis();
  const client = await server.connect();
  const { text } = cached(FRESH, { store: redisCacheStore(client, patient) });
  await text();
  const [key] = await client.keys(`bulkhead:cache:${"?".repeat(64)}`);
  await client.set(key!, "no base64!");
  assertEquals([await text(), await text()], ["2", "2"]);
  assertStringIncludes(log.lines.join(), "cache cannot use its store");

  await server.stop();
  await until(() => !client.isReady);
  assertEquals([await text(), await text()], ["3", "4"]);
  await server.start();
  await until(() => client.isReady);
  assertEquals([await text(), await text()], ["5", "5"]);
});
