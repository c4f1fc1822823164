/** A user's own store, and SQLite. Redis is in tests/interop. */
import { assertEquals, assertStringIncludes } from "@std/assert";
import { DatabaseSync } from "node:sqlite";
import { bearerAuth, cache, router, sqliteCacheStore } from "../../../../pipeline/mod.ts";
import { capture, get, heldTimers, mailbox, through, turn } from "../../util.ts";
import { assertBounded, assertServesSample, assertShared } from "./store_contract.ts";
import { cached, clock, FRESH, mapStore, sampleFile } from "./util.ts";

async function folder() {
  const dir = await Deno.makeTempDir();
  const remove = () => Deno.remove(dir, { recursive: true });
  return { dir, file: `${dir}/cache.db`, [Symbol.asyncDispose]: remove };
}

Deno.test("caches share a store of the user's own", async () => {
  const store = mapStore();
  await assertShared(store, store);
});

Deno.test("a shared cache never reads what a private one has put in its store", async () => {
  const store = mapStore();
  await cached({ "cache-control": "private, max-age=60" }, { store, shared: false }).did();
  assertEquals(await cached(FRESH, { store }).did(), "fwd=uri-miss; stored");
});

Deno.test("a store is shown no credential of a request", async () => {
  const store = mapStore();
  await cached(FRESH, { store, shared: false }).did({ cookie: "hunter2" }, {}, "/?t=hunter2");
  assertEquals(store.values.size, 2);
  for (const [key, value] of store.values) {
    assertEquals(/hunter2/.test(key + new TextDecoder().decode(value)), false);
  }
});

function sampleStore(name: string) {
  const store = mapStore();
  const sample = JSON.parse(Deno.readTextFileSync(sampleFile(name)));
  for (const key in sample) store.set(key, Uint8Array.fromBase64(sample[key]));
  return store;
}

for (const version of [1, 2]) {
  Deno.test(`values of format ${version} are still read`, async () => {
    await assertServesSample(sampleStore(`values_${version}.json`));
  });
}

Deno.test("values of format 1 that may be another request's are replaced, and no others", async () => {
  using _ = clock();
  const layer = cache({ store: sampleStore("suspect_values_1.json") });
  let calls = 0;
  const headers = { "cache-control": "public, max-age=60" };
  const app = through([layer], () => (calls++, new Response("new", { headers })));
  const routes = router().mount("/site", app).get("/staff", bearerAuth({ verify: () => 1 }), app)
    .get("/*", app);
  const init = { headers: { authorization: "Bearer bob" } };
  for (let round = 0; round < 2; round++) {
    const seen = [];
    for (const path of ["/page", "/staff", "/site/draft/home", "/mine", "/plain"]) {
      seen.push(await (await routes.handle(get(path, path === "/staff" ? init : {}))).text());
    }
    assertEquals([seen, calls], [["new", "new", "new", "new", "old"], 4]);
  }
});

Deno.test("a value that is damaged, misplaced or of another version is a miss", async () => {
  const store = mapStore();
  const { did } = cached(FRESH, { store });
  await did();
  await did({}, {}, "/other");
  const [key, value] = [...store.values][0]!;
  const misplaced = [...store.values.values()][1]!;
  const flipped = Array.from(value, (byte, at) => value.with(at, byte ^ 3));
  const cut = [0, 1, 36, 40, -1].map((end) => value.slice(0, end));
  for (const damaged of [...flipped, ...cut, misplaced]) {
    store.set(key, damaged);
    assertEquals(await did(), "fwd=uri-miss; stored");
  }
  assertEquals(await did(), "hit");
});

Deno.test("a store that fails is a miss, and is logged once", async () => {
  using log = capture("error");
  const fail = () => Promise.reject(new Error("down"));
  const { text } = cached(FRESH, { store: { get: fail, set: fail, delete: fail } });
  assertEquals([await text(), await text({}, { method: "PUT" }), await text()], ["1", "2", "3"]);
  assertEquals(log.lines.length, 1);
  assertStringIncludes(log.lines[0]!, "down");
});

Deno.test("a store that hangs holds up one request, and none after it", async () => {
  using log = capture("error");
  using timers = heldTimers(2000);
  const calls = mailbox<string>();
  const hang = (name: string) => () => new Promise<never>(() => calls.put(name));
  const store = { get: hang("get"), set: hang("set"), delete: hang("delete") };
  const { text } = cached(FRESH, { store });
  const first = text();
  await calls.take();
  timers.fire();
  assertEquals([await first, await text(), await text({}, { method: "PUT" })], ["1", "2", "3"]);
  await calls.take();
  assertEquals(calls.all, ["get", "delete"]);
  assertStringIncludes(log.lines.join(), "no answer within 2000 ms");
});

Deno.test("two connections share a SQLite file, and it outlasts both", async () => {
  await using temp = await folder();
  {
    using one = sqliteCacheStore(temp.file);
    using other = sqliteCacheStore(new URL(`file://${temp.file}`));
    await assertShared(one, other);
  }
  using store = sqliteCacheStore(temp.file);
  assertEquals(await cached(FRESH, { store }).did({ "x-v": "1" }), "hit");
});

Deno.test("a SQLite store keeps to maxSize, and to each value's time", async () => {
  await using temp = await folder();
  using time = clock();
  using store = sqliteCacheStore(temp.file, { maxSize: 100_000 });
  await assertBounded(store);
  time.pass(60);
  assertEquals(await store.get("19"), undefined);
});

Deno.test("a SQLite file of schema 1 is still read", async () => {
  await using temp = await folder();
  const database = new DatabaseSync(temp.file);
  database.exec(await Deno.readTextFile(sampleFile("sqlite_1.sql")));
  database.close();
  using store = sqliteCacheStore(temp.file);
  await assertServesSample(store);
});

Deno.test("a write waits for another writer without blocking, and a read does not wait", async () => {
  await using temp = await folder();
  using store = sqliteCacheStore(temp.file);
  await store.set("a", new Uint8Array([1]), 60_000);
  const writer = new DatabaseSync(temp.file);
  writer.exec("BEGIN IMMEDIATE");
  const written = store.set("a", new Uint8Array([2]), 60_000);
  await turn();
  assertEquals(await store.get("a"), new Uint8Array([1]));
  writer.close();
  await written;
  assertEquals(await store.get("a"), new Uint8Array([2]));
});

Deno.test("opening a SQLite file waits for another connection that is creating it", async () => {
  await using temp = await folder();
  using loaded = sqliteCacheStore(`${temp.dir}/other.db`);
  await loaded.get("a");
  const creator = new DatabaseSync(temp.file);
  creator.exec("BEGIN EXCLUSIVE");
  using store = sqliteCacheStore(temp.file);
  const written = store.set("a", new Uint8Array([1]), 60_000);
  await turn();
  await turn();
  creator.close();
  await written;
  assertEquals(await store.get("a"), new Uint8Array([1]));
});

Deno.test("a SQLite file that cannot be used is a miss, until it is put right", async () => {
  await using temp = await folder();
  await Deno.writeTextFile(temp.file, "no database ".repeat(1000));
  const repairs: [string, () => Promise<void>][] = [
    [temp.file, () => Deno.remove(temp.file)],
    [`${temp.dir}/absent/cache.db`, () => Deno.mkdir(`${temp.dir}/absent`)],
  ];
  for (const [path, repair] of repairs) {
    using log = capture("error");
    using store = sqliteCacheStore(path);
    const { text } = cached(FRESH, { store });
    assertEquals([await text(), await text()], ["1", "2"]);
    assertStringIncludes(log.lines.join(), `Cannot use ${path}`);
    await repair();
    assertEquals([await text(), await text()], ["3", "3"]);
  }
});
