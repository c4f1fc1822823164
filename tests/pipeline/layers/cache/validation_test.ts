/** Stale entries, conditional and range requests, and invalidation. */
import { assertEquals, assertRejects, assertStringIncludes } from "@std/assert";
import { cache, HttpError } from "../../../../pipeline/mod.ts";
import { aborted, capture, feed, get, heldTimers, mailbox, through, turn } from "../../util.ts";
import { cached, clock, dateAt, didWith, type Fields, FRESH } from "./util.ts";

const TAGGED = { ...FRESH, "etag": '"a"', "last-modified": dateAt(-100) };
const notModified = (headers: Fields) => new Response(null, { status: 304, headers });

Deno.test("a 304 renews a stale entry and updates its fields, but not those of its body", async () => {
  using time = clock();
  const { send, requests } = cached((_, call) =>
    call === 1
      ? new Response("body", { headers: { ...TAGGED, "x-a": "1", "content-length": "4" } })
      : notModified({ "cache-control": "max-age=600", "x-a": "2", "content-length": "0" })
  );
  await send();
  for (const [seconds, did] of [[60, "fwd=stale; fwd-status=304"], [599, "hit"]] as const) {
    time.pass(seconds);
    const response = await send({ "if-none-match": '"older"' });
    const { status, headers } = response;
    assertEquals([status, headers.get("x-a"), headers.get("content-length")], [200, "2", "4"]);
    assertEquals([await response.clone().text(), await didWith(response)], ["body", did]);
  }
  const sent = ["if-none-match", "if-modified-since"].map((name) => requests[1]!.headers.get(name));
  assertEquals(sent, ['"a"', dateAt(-100)]);
});

Deno.test("no-cache is validated before each use", async () => {
  const headers = { "cache-control": "no-cache, max-age=60", "etag": '"a"' };
  const { text, requests } = cached((_, call) =>
    call === 1 ? new Response("body", { headers }) : notModified(headers)
  );
  assertEquals([await text(), await text(), await text()], ["body", "body", "body"]);
  assertEquals(requests.length, 3);
});

Deno.test("after a 304 for another tag the response is fetched whole", async () => {
  const { text } = cached((request, call) =>
    request.headers.has("if-none-match")
      ? notModified({ etag: '"b"' })
      : new Response(`${call}`, { headers: { etag: '"a"' } })
  );
  assertEquals([await text(), await text()], ["1", "3"]);
});

Deno.test("an entry goes when its resource is gone or may no longer be stored", async () => {
  const answers = [
    () => new Response(null, { status: 404 }),
    () => notModified({ "cache-control": "no-store" }),
  ];
  for (const answer of answers) {
    const { did } = cached((_, n) => n === 1 ? new Response("a", { headers: TAGGED }) : answer());
    await did();
    await did({ "cache-control": "no-cache" });
    assertEquals(await did({ "cache-control": "only-if-cached" }), "detail=only-if-cached");
  }
});

Deno.test("a caller's own conditions are answered from the entry", async () => {
  using _ = clock();
  const cases: [Fields, Fields, number][] = [
    [TAGGED, { "if-none-match": '"b", W/"a"' }, 304],
    [TAGGED, { "if-none-match": '"b"', "if-modified-since": dateAt(0) }, 200],
    [TAGGED, { "if-modified-since": dateAt(-100) }, 304],
    [TAGGED, { "if-modified-since": dateAt(-101) }, 200],
    [FRESH, { "if-modified-since": dateAt(0) }, 304],
    [FRESH, { "if-modified-since": dateAt(-1) }, 200],
  ];
  for (const [given, asked, status] of cases) {
    const { send } = cached(given);
    await send();
    const response = await send(asked);
    assertEquals([response.status, await didWith(response)], [status, "hit"]);
    assertEquals(response.headers.has("last-modified"), given === TAGGED);
  }
  assertEquals(await cached(TAGGED).did({ "if-match": '"a"' }), "fwd=bypass");
});

Deno.test("a range is cut from a whole entry", async () => {
  const { send, requests } = cached(() => new Response("0123456789", { headers: TAGGED }));
  await send();
  const cases: [Fields, number, string | null, string?][] = [
    [{ range: "bytes=2-4" }, 206, "bytes 2-4/10", "234"],
    [{ range: "bytes=-2" }, 206, "bytes 8-9/10", "89"],
    [{ "range": "bytes=7-", "if-range": '"a"' }, 206, "bytes 7-9/10", "789"],
    [{ "range": "bytes=7-", "if-range": '"b"' }, 200, null, "0123456789"],
    [{ range: "bytes=10-" }, 416, "bytes */10"],
  ];
  for (const [asked, status, range, body] of cases) {
    const response = await send(asked);
    assertEquals([response.status, response.headers.get("content-range")], [status, range]);
    if (body) assertEquals(await response.text(), body);
  }
  assertEquals(requests.length, 1);
});

const SWR = { "cache-control": "max-age=60, stale-while-revalidate=30" };

Deno.test("stale-while-revalidate serves at once, and makes one request for all", async () => {
  using time = clock();
  const gate = Promise.withResolvers<void>();
  await using site = cached(async (_, call) => {
    if (call === 2) await gate.promise;
    return new Response(`${call}`, { headers: SWR });
  });
  await site.text();
  time.pass(70);
  const caller = new AbortController();
  await site.send({ range: "bytes=0-0" }, { method: "HEAD", signal: caller.signal });
  caller.abort();
  assertEquals([await site.text(), await site.text()], ["1", "1"]);
  const [, { method, headers, signal }, ...more] = site.requests as [Request, Request];
  assertEquals([method, headers.has("range"), signal.aborted, more], ["GET", false, false, []]);
  gate.resolve();
  await turn();
  assertEquals(await site.text(), "2");
  time.pass(90);
  assertEquals(await site.did(), "fwd=stale; stored");
});

Deno.test("a validation in the background keeps the URL's own bytes", async () => {
  using time = clock();
  const urls: string[] = [];
  await using pipe = through(
    [cache()],
    ({ url }) => new Response(`${urls.push(url)}`, { headers: SWR }),
  );
  const url = "http://a/?q='a'";
  const text = async () =>
    await (await pipe.handle(Object.defineProperty(get(), "url", { value: url }))).text();
  await text();
  time.pass(70);
  await text();
  await turn();
  assertEquals([await text(), urls], ["2", [url, url]]);
});

Deno.test("a validation in the background that hangs is given up, and logged", async () => {
  using time = clock();
  using timers = heldTimers(30_000);
  using log = capture("error");
  await using site = cached(async (_, call, { signal }) => {
    if (call === 2) throw await aborted(signal);
    return new Response(`${call}`, { headers: SWR });
  });
  await site.text();
  time.pass(70);
  await site.text();
  timers.fire();
  await turn();
  assertStringIncludes(log.lines.join(), "cannot revalidate a stale response");
  assertEquals(await site.text(), "1");
  await turn();
  assertEquals(await site.text(), "3");
});

Deno.test("stale-if-error covers a failure within its time, and no refusal", async () => {
  using time = clock();
  const headers = { "cache-control": "max-age=60, stale-if-error=30" };
  let answer = () => new Response("old", { headers });
  const { send, text, did } = cached(() => answer());
  const throwing = (error: Error) => () => {
    throw error;
  };
  await text();
  time.pass(70);
  answer = () => new Response(null, { status: 503 });
  assertEquals(await did(), "fwd=stale; fwd-status=503; detail=stale-if-error");
  answer = throwing(new HttpError(429));
  await assertRejects(() => send(), HttpError);
  answer = throwing(new Error("lost"));
  assertEquals(await text(), "old");
  time.pass(20);
  await assertRejects(() => send(), Error, "lost");
  assertEquals(await text({ "cache-control": "stale-if-error=600" }), "old");
});

Deno.test("must-revalidate forbids every stale answer", async () => {
  using time = clock();
  const control = "max-age=60, must-revalidate, stale-if-error=99, stale-while-revalidate=99";
  const { send } = cached((_, call) =>
    new Response("a", call === 1 ? { headers: { "cache-control": control } } : { status: 503 })
  );
  await send();
  time.pass(61);
  assertEquals((await send({ "cache-control": "stale-if-error=99" })).status, 503);
});

Deno.test("an unsafe method that succeeds drops every variant, and what it names", async () => {
  const cases: [method: string, path: string, ResponseInit, dropped: boolean][] = [
    ["POST", "/a", {}, true],
    ["DELETE", "/a", { status: 204 }, true],
    ["PURGE", "/a", { status: 303 }, true],
    ["PUT", "/a", { status: 403 }, false],
    ["OPTIONS", "/a", {}, false],
    ["POST", "/b", {}, false],
    ["POST", "/b", { headers: { location: "a#top" } }, true],
    ["POST", "/b", { headers: { "content-location": "http://a/a" } }, true],
    ["POST", "/b", { headers: { location: "http://other/a" } }, false],
  ];
  for (const [method, path, init, dropped] of cases) {
    const { did } = cached((request) =>
      new Response(null, request.method === "GET" ? { headers: { ...FRESH, vary: "x-v" } } : init)
    );
    const hits = async () => [await did({}, {}, "/a"), await did({ "x-v": "1" }, {}, "/a")];
    await hits();
    await did({}, { method }, path);
    assertEquals((await hits()).includes("hit"), !dropped, `${method} ${path}`);
  }
});

Deno.test("a response that was on its way during a change is not stored", async () => {
  const body = feed();
  const seen = mailbox<void>();
  const { send, text } = cached((_, call) => {
    seen.put();
    return new Response(call === 1 ? body.stream : "new", { headers: FRESH });
  });
  const early = text();
  await seen.take();
  await send({}, { method: "PUT" });
  body.send("old");
  body.end();
  assertEquals([await early, await text()], ["old", "new"]);
});
