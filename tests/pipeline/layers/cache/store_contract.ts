/** What must hold for every store. */
import { assertEquals } from "@std/assert";
import type { CacheStore } from "../../../../pipeline/mod.ts";
import { cached, clock, didWith, FRESH, SAMPLE } from "./util.ts";

/** Two caches share entries, variants and invalidation through two handles on one store. */
export async function assertShared(one: CacheStore, other: CacheStore): Promise<void> {
  const bytes = Uint8Array.from({ length: 200_000 }, (_, i) => i);
  const answer = () =>
    new Response(ReadableStream.from([bytes]), { headers: { ...FRESH, vary: "x-v" } });
  const [a, b] = [cached(answer, { store: one }), cached(answer, { store: other })];
  await a.did({ "x-v": "1" });
  assertEquals(await (await b.send({ "x-v": "1" })).bytes(), bytes);
  assertEquals(b.requests.length, 0);
  assertEquals(await b.did({ "x-v": "2" }), "fwd=vary-miss; stored");
  assertEquals(await a.did({ "x-v": "2" }), "hit");
  await b.did({}, { method: "DELETE" });
  assertEquals(await a.did({ "x-v": "1" }), "fwd=uri-miss; stored");
}

/** A store of 100,000 bytes keeps the newest that fit, and nothing that is larger than itself. */
export async function assertBounded(store: CacheStore): Promise<void> {
  const keys = Array.from({ length: 20 }, (_, i) => `${i}`);
  for (const key of [...keys, "19", "19"]) await store.set(key, new Uint8Array(20_000), 60_000);
  await store.set("huge", new Uint8Array(100_001), 60_000);
  const kept = [];
  for (const key of [...keys, "huge"]) if (await store.get(key)) kept.push(key);
  assertEquals(kept, keys.slice(-Math.min(Math.max(kept.length, 3), 4)));
}

/** A store that was filled from a sample file serves the sample. */
export async function assertServesSample(store: CacheStore): Promise<void> {
  using time = clock();
  time.pass(10);
  const response = await cached({}, { store }).send(SAMPLE.request);
  const { headers } = response;
  assertEquals(
    [
      await response.clone().text(),
      await didWith(response),
      headers.get("age"),
      headers.get("etag"),
    ],
    [SAMPLE.body, "hit", "10", SAMPLE.headers.etag],
  );
}
