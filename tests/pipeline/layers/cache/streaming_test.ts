/** Bodies on their way into the cache, the bounds, and the requests that wait for them. */
import { assert, assertEquals, assertRejects } from "@std/assert";
import { aborted, feed, heldTimers, readText, rest, streamOf, turn } from "../../util.ts";
import { cached, clock, didWith, type Fields, FRESH, mapStore } from "./util.ts";

/** A cache whose origin's first body is fed by hand. */
function fed(headers: Fields = FRESH, options = {}) {
  const body = feed();
  const answer = (_: Request, call: number) =>
    call === 1 ? new Response(body.stream, { headers }) : new Response("again", { headers: FRESH });
  return { body, ...cached(answer, options) };
}

const times = <T>(count: number, make: (i: number) => T) =>
  Promise.all(Array.from({ length: count }, (_, i) => make(i)));

Deno.test("a body streams to its caller while it is stored", async () => {
  const { body, send, text } = fed();
  const response = await send();
  body.send("a");
  await readText(response.body, "a");
  body.send("b");
  body.end();
  assertEquals([await rest(response), await text()], ["b", "ab"]);
});

Deno.test("a body that fails, is short, or is cancelled is not stored", async () => {
  const failed = fed();
  const reading = failed.text();
  failed.body.send("a");
  await turn();
  failed.body.fail(new Error("cut"));
  await assertRejects(() => reading, Error, "cut");

  const short = fed({ ...FRESH, "content-length": "2" });
  short.body.send("a");
  short.body.end();
  await short.text();

  const cancelled = fed();
  cancelled.body.send("a");
  await (await cancelled.send()).body!.cancel("enough");
  assertEquals(await cancelled.body.cancelled, "enough");

  // A producer that heeds the signal ends its stream with no error.
  const left = fed();
  const caller = new AbortController();
  const response = await left.send({}, { signal: caller.signal });
  left.body.send("a");
  caller.abort();
  left.body.end();
  await response.text();

  for (const { text } of [failed, short, cancelled, left]) assertEquals(await text(), "again");
});

Deno.test("a body over maxEntrySize arrives whole, and is not stored", async () => {
  const bodies = [() => "123456", () => streamOf("12", "34", "56"), () => streamOf("123456")];
  for (const body of bodies) {
    for (const [maxEntrySize, calls] of [[5, 2], [6, 1]]) {
      const answer = () => new Response(body(), { headers: FRESH });
      const { text, requests } = cached(answer, { maxEntrySize });
      assertEquals([await text(), await text(), requests.length], ["123456", "123456", calls]);
    }
  }
});

Deno.test("endless bodies are read ahead only as far as the bounds, which come back", async () => {
  let pulled = 0;
  const endless = () =>
    new ReadableStream({ pull: (c) => (pulled += 1000, c.enqueue(new Uint8Array(1000))) }, {
      highWaterMark: 0,
    });
  const { send, did } = cached(
    ({ url }) => new Response(url.endsWith("/") ? streamOf("a") : endless(), { headers: FRESH }),
    { maxEntrySize: 20_000, maxSize: 50_000 },
  );
  const responses = await times(10, (i) => send({}, {}, `/${i}`));
  await turn();
  assert(pulled > 20_000 && pulled <= 50_000 + 10 * 1000, `${pulled} bytes were read ahead`);
  for (const { body } of responses) await body!.cancel();
  await did();
  assertEquals(await did(), "hit");
});

Deno.test("at maxSize the entry that was used least recently makes room", async () => {
  const answer = () => new Response(new Uint8Array(10_000), { headers: FRESH });
  const { did } = cached(answer, { maxSize: 36_000 });
  for (const path of ["/a", "/b", "/c", "/a", "/d"]) await did({}, {}, path);
  const kept = (path: string) => did({ "cache-control": "only-if-cached" }, {}, path);
  const found = await Promise.all(["/a", "/b", "/c", "/d"].map(kept));
  assertEquals(found.map((did) => did === "hit"), [true, false, true, true]);
});

Deno.test("concurrent misses make one request, though its caller reads nothing", async () => {
  const { body, send, requests } = fed();
  const unread = await send();
  const others = times(50, () => send());
  body.send("all");
  body.end();
  for (const response of await others) {
    assertEquals(await response.clone().text(), "all");
    assertEquals(await didWith(response), "fwd=uri-miss; collapsed");
  }
  assertEquals([await unread.text(), requests.length], ["all", 1]);
});

Deno.test("concurrent requests for a stale entry make one validation", async () => {
  using time = clock();
  const { text, requests } = cached(async (_, call) => {
    await turn();
    const headers = { ...FRESH, etag: '"a"' };
    return new Response(call === 1 ? "a" : null, { status: call === 1 ? 200 : 304, headers });
  });
  await text();
  time.pass(100);
  assertEquals([await times(20, () => text()), requests.length], [Array(20).fill("a"), 2]);
});

Deno.test("concurrent misses make one request for each variant", async () => {
  const { text, requests } = cached(async ({ headers }) => {
    await turn();
    return new Response(headers.get("x-v"), { headers: { ...FRESH, vary: "x-v" } });
  });
  const seen = await times(30, (i) => text({ "x-v": `${i % 3}` }));
  assertEquals([seen, requests.length], [await times(30, (i) => `${i % 3}`), 3]);
});

Deno.test("variants do not queue behind each other when the store keeps nothing", async () => {
  const [allAsked, allSent] = [Promise.withResolvers<void>(), Promise.withResolvers<void>()];
  let asked = 0;
  const get = () => void (++asked === 5 && turn().then(allAsked.resolve));
  const { text } = cached(async (_, call) => {
    if (call === 5) allSent.resolve();
    await (call === 1 ? allAsked : allSent).promise;
    return new Response("a", { headers: { ...FRESH, vary: "x-v" } });
  }, { store: { ...mapStore(), get }, maxWait: Infinity });
  assertEquals(await times(5, (i) => text({ "x-v": `${i}` })), Array(5).fill("a"));
});

Deno.test("when the first caller leaves, one of those who wait takes over", async () => {
  const { send, text, requests } = cached(async (_, call, { signal }) => {
    if (call === 1) throw await aborted(signal);
    return new Response(`${call}`, { headers: FRESH });
  });
  const caller = new AbortController();
  const first = send({}, { signal: caller.signal });
  const others = times(10, () => text());
  caller.abort(new Error("left"));
  await assertRejects(() => first, Error, "left");
  assertEquals([await others, requests.length], [Array(10).fill("2"), 2]);
});

Deno.test("the first request's failure is its own", async () => {
  const { body, text } = fed();
  const [first, second] = [text(), text()];
  body.fail(new Error("cut"));
  await assertRejects(() => first, Error, "cut");
  assertEquals(await second, "again");
});

Deno.test("a request stops waiting when it is aborted, or after maxWait", async () => {
  using _ = clock();
  using timers = heldTimers(1234);
  const { body, send, text } = fed(FRESH, { maxWait: 1234 });
  const first = await send();
  const caller = new AbortController();
  const [leaving, patient] = [send({}, { signal: caller.signal }), text()];
  caller.abort(new Error("left"));
  await assertRejects(() => leaving, Error, "left");
  timers.fire();
  assertEquals(await patient, "again");
  body.end();
  await first.text();
});

Deno.test("requests for a URL that is known not to be stored do not wait", async () => {
  const gate = Promise.withResolvers<void>();
  const { text, requests } = cached(async (_, call) => {
    if (call > 1) await gate.promise;
    return new Response("a");
  });
  await text();
  const pending = times(5, () => text());
  await turn();
  assertEquals(requests.length, 6);
  gate.resolve();
  await pending;
});
