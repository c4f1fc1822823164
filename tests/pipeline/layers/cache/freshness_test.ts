/** What is stored, and for how long it is served. */
import { assertEquals, assertThrows } from "@std/assert";
import { useInternals } from "../../../../pipeline/deno/layout.ts";
import { cache, redisCacheStore, sqliteCacheStore } from "../../../../pipeline/mod.ts";
import { cached, clock, dateAt, didWith, type Fields, FRESH } from "./util.ts";
import { site } from "../../util.ts";

Deno.test("a response is served for its lifetime, and no longer", async () => {
  const lifetimes: [Fields, number, boolean?][] = [
    [FRESH, 60],
    [{ "cache-control": 'MAX-AGE="60", max-age=5' }, 60],
    [{ "cache-control": 'note="max-age=999", max-age=60' }, 60],
    [{ "cache-control": "max-age=60, s-maxage=10" }, 10],
    [{ "cache-control": "max-age=60, s-maxage=10" }, 60, false],
    [{ ...FRESH, expires: dateAt(5) }, 60],
    [{ expires: dateAt(30) }, 30],
    [{ expires: dateAt(1030), date: dateAt(1000) }, 30],
    [{ ...FRESH, age: "45" }, 15],
    [{ ...FRESH, date: dateAt(-20) }, 40],
    [{ "last-modified": dateAt(-1000) }, 100],
    [{ "last-modified": dateAt(-1e8) }, 86_400],
  ];
  for (const [fields, seconds, shared] of lifetimes) {
    using time = clock();
    const { text } = cached(fields, { shared });
    const seen = [await text()];
    for (const step of [seconds - 1, 1]) seen.push((time.pass(step), await text()));
    assertEquals(seen, ["1", "1", "2"], JSON.stringify(fields));
  }
});

Deno.test("a hit has the stored head and body, its Age, and the time that it has left", async () => {
  using time = clock();
  const headers = { ...FRESH, "age": "5", "x-kept": "a", "connection": "x-hop", "x-hop": "b" };
  const { send } = cached(() => new Response("é", { status: 404, statusText: "Lost", headers }));
  assertEquals((await send()).headers.get("cache-status"), "Bulkhead; fwd=uri-miss; stored");
  time.pass(10);
  const hit = await send();
  assertEquals([hit.status, hit.statusText, await hit.text()], [404, "Lost", "é"]);
  assertEquals(Object.fromEntries(hit.headers), {
    "age": "15",
    "cache-control": "max-age=60",
    "cache-status": "Bulkhead; hit; ttl=45",
    "content-type": "text/plain;charset=UTF-8",
    "date": dateAt(0),
    "x-kept": "a",
  });
});

const READERS: ((response: Response) => Promise<Uint8Array<ArrayBuffer>[]>)[] = [
  async (response) => [await response.bytes()],
  async (response) => [new Uint8Array(await response.arrayBuffer())],
  async (response) => [await response.clone().bytes()],
  async (response) => [await new Response(response.body).bytes()],
  (response) => Array.fromAsync(response.body!),
];

Deno.test("what a caller does to a response reaches no later hit", async () => {
  for (
    const [size, internals] of [[3, true], [3, false], [200_000, true], [600_000, true]] as const
  ) {
    useInternals(internals);
    using _ = { [Symbol.dispose]: () => useInternals(true) };
    const body = () => new Uint8Array(size).fill(7);
    const { send } = cached(() => new Response(body(), { headers: { ...FRESH, "x-a": "1" } }));
    for (let i = 0; i < 2 * READERS.length; i++) {
      const response = await send();
      assertEquals([response.headers.get("x-a"), response.headers.get("x-b")], ["1", null]);
      response.headers.set("x-a", "2");
      response.headers.append("x-b", "2");
      const chunks = await READERS[i % READERS.length]!(response);
      assertEquals(await new Blob(chunks).text(), "\x07".repeat(size));
      for (const chunk of chunks) chunk.fill(0);
    }
  }
});

Deno.test("Cache-Status says why a response is not stored", async () => {
  const refusals: [ResponseInit, string][] = [
    [{}, "no-lifetime"],
    [{ headers: { expires: "0" } }, "no-lifetime"],
    [{ headers: { expires: "Thu, 18-Aug-2050 02:01:18 GMT" } }, "no-lifetime"],
    [{ headers: { "cache-control": "max-age=-60" } }, "no-lifetime"],
    [{ headers: { "cache-control": "max-age=60, No-Store" } }, "no-store"],
    [{ status: 299, headers: { "cache-control": "max-age=60, must-understand" } }, "no-store"],
    [{ status: 500, headers: { "last-modified": dateAt(-1e9) } }, "status"],
    [{ status: 206, headers: FRESH }, "status"],
    [{ status: 429, headers: FRESH }, "status"],
    [{ headers: { ...FRESH, vary: "accept, *" } }, "vary"],
    [{ headers: { ...FRESH, "content-type": "text/event-stream" } }, "stream"],
  ];
  for (const [init, detail] of refusals) {
    const { did } = cached(() => new Response("a", init));
    const refused = `fwd=uri-miss; detail=${detail}`;
    assertEquals([await did(), await did()], [refused, refused], JSON.stringify(init));
  }
});

Deno.test("a request's directives narrow or widen what it accepts", async () => {
  const cases: [age: number, asked: Fields, served: boolean, given?: string][] = [
    [10, { "cache-control": "no-cache" }, false],
    [10, { pragma: "no-cache" }, false],
    [10, { "pragma": "no-cache", "cache-control": "max-age=30" }, true],
    [10, { "cache-control": "max-age=5" }, false],
    [10, { "cache-control": "min-fresh=55" }, false],
    [10, { "cache-control": "min-fresh=45" }, true],
    [10, { "cache-control": "no-store" }, false],
    [70, { "cache-control": "max-stale" }, true],
    [70, { "cache-control": "max-stale=15" }, true],
    [70, { "cache-control": "max-stale=5" }, false],
    [70, { "cache-control": "max-stale" }, false, "max-age=60, must-revalidate"],
    [70, { "cache-control": "max-stale" }, false, "s-maxage=60"],
  ];
  for (const [age, asked, served, given = "max-age=60"] of cases) {
    using time = clock();
    const { text } = cached({ "cache-control": given });
    await text();
    time.pass(age);
    assertEquals(await text(asked), served ? "1" : "2", JSON.stringify([asked, given]));
  }
});

Deno.test("only-if-cached never reaches the origin", async () => {
  const { send, text, requests } = cached(FRESH);
  const mode: RequestInit = { cache: "only-if-cached", mode: "same-origin" };
  assertEquals((await send({ "cache-control": "only-if-cached" })).status, 504);
  assertEquals((await send({}, mode)).status, 504);
  assertEquals(requests.length, 0);
  assertEquals([await text(), await text({}, mode)], ["1", "1"]);
});

Deno.test("a Request's cache mode is obeyed", async () => {
  using time = clock();
  const { text, requests } = cached({ ...FRESH, etag: '"a"' });
  const ask = (cache: RequestCache) => text({}, { cache });
  assertEquals([await ask("default"), await ask("no-store"), await text()], ["1", "2", "1"]);
  assertEquals([await ask("reload"), await text()], ["3", "3"]);
  assertEquals(await ask("no-cache"), "4");
  assertEquals(requests.map((r) => r.headers.get("if-none-match")), [null, null, null, '"a"']);
  time.pass(1000);
  assertEquals([await ask("force-cache"), await text()], ["4", "5"]);
});

Deno.test("each variant that Vary names is stored by itself", async () => {
  const { text, did } = cached({ ...FRESH, vary: "Accept-Language, X-Theme" });
  const variants: Fields[] = [
    {},
    { "x-theme": "" },
    { "x-theme": "dark" },
    { "x-theme": "Dark" },
    { "accept-language": "fr, en" },
  ];
  for (let round = 0; round < 2; round++) {
    for (const [i, fields] of variants.entries()) assertEquals(await text(fields), `${i + 1}`);
  }
  assertEquals(await text({ "accept-language": "FR,en", "x-other": "a" }), "5");
  assertEquals(await did({ "accept-language": "de" }), "fwd=vary-miss; stored");
});

Deno.test("a HEAD is answered from a GET's entry, and stores nothing", async () => {
  const { send, text, did } = cached(FRESH);
  assertEquals(await did({}, { method: "HEAD" }), "fwd=uri-miss");
  assertEquals(await text(), "2");
  const head = await send({}, { method: "HEAD" });
  assertEquals([head.body, head.headers.get("content-length")], [null, "1"]);
  assertEquals(await didWith(head), "hit");
});

Deno.test("CDN-Cache-Control counts on a server, and not in a caller", async () => {
  const headers = { "cache-control": "no-store", "cdn-cache-control": "max-age=60" };
  await using server = site([cache()], () => new Response("a", { headers }));
  await didWith(await server.fetch());
  assertEquals(await didWith(await server.fetch()), "hit");
  assertEquals(await cached(headers).did(), "fwd=uri-miss; detail=no-store");
});

Deno.test("unusable options are refused when the cache or a store is built", () => {
  const redis = { isReady: true, sendCommand() {} } as never;
  const builds: [() => unknown, string][] = [
    [() => cache({ shard: true } as never), "shard"],
    [() => cache({ shared: "no" as never }), "shared"],
    [() => cache({ store: { get() {} } as never }), "store"],
    [() => cache({ maxSize: -1 }), "maxSize"],
    [() => cache({ maxEntrySize: "1mb" as never }), "maxEntrySize"],
    [() => cache({ maxWait: NaN }), "maxWait"],
    [() => sqliteCacheStore(""), "path"],
    [() => sqliteCacheStore(new URL("http://a/")), "path"],
    [() => sqliteCacheStore("a.db", { maxSize: 0 }), "maxSize"],
    [() => redisCacheStore(redis, { prefix: 1 as never }), "prefix"],
  ];
  for (const [build, name] of builds) assertThrows(build, Error, name);
});
