import { assert, assertEquals, assertMatch, assertThrows } from "@std/assert";
import { compress, cors, etag, HttpError, router, secureHeaders } from "../../../pipeline/mod.ts";
import { feed, get, ok, raw, readText, site, statusOf, streamOf, through } from "../util.ts";

async function fields(
  pending: Promise<Response>,
  pattern: RegExp,
): Promise<Record<string, string>> {
  const response = await pending;
  await response.body?.cancel();
  return Object.fromEntries([...response.headers].filter(([name]) => pattern.test(name)));
}

const APP = "https://app.example";
const CORS = /^(access-control|vary)/;

Deno.test("cors answers a preflight, and passes a plain OPTIONS on", async () => {
  await using server = site([cors({ origin: [APP], credentials: true })], ok);
  const ask = (origin: string) =>
    server.fetch("/", {
      method: "OPTIONS",
      headers: {
        origin,
        "access-control-request-method": "PUT",
        "access-control-request-headers": "authorization",
      },
    });
  assertEquals(await fields(ask(APP), CORS), {
    "access-control-allow-origin": APP,
    "access-control-allow-credentials": "true",
    "access-control-allow-methods": "GET, HEAD, POST, PUT, PATCH, DELETE",
    "access-control-allow-headers": "authorization",
    "access-control-max-age": "600",
    vary: "Origin, Access-Control-Request-Headers",
  });
  for (const other of [`${APP}.evil.example`, "null"]) {
    assertEquals(await fields(ask(other), CORS), { vary: "Origin" });
  }
  assertEquals(
    await (await server.fetch("/", { method: "OPTIONS", headers: { origin: APP } })).text(),
    "ok",
  );
});

Deno.test("cors marks streams, immutable responses and thrown errors, and no shared one", async () => {
  const shared = new Response(null, { status: 204 });
  const denied = new HttpError(403);
  await using server = site(
    [cors({ origin: (origin) => origin === APP, expose: ["etag"] })],
    router()
      .get("/stream", () => new Response(streamOf("a")))
      .get("/immutable", () => Response.redirect("http://a/"))
      .get("/shared", () => shared)
      .get("/thrown", () => Promise.reject(denied)),
  );
  for (const path of ["/stream", "/immutable", "/shared", "/thrown"]) {
    const from = (headers: HeadersInit) =>
      fields(server.fetch(path, { headers, redirect: "manual" }), CORS);
    assertEquals(await from({ origin: APP }), {
      "access-control-allow-origin": APP,
      "access-control-expose-headers": "etag",
      vary: "Origin",
    });
    assertEquals(await from({}), { vary: "Origin" });
  }
  assertEquals(await fields(through([cors()], ok).handle(get()), CORS), {
    "access-control-allow-origin": "*",
  });
  assertThrows(() => cors({ credentials: true }), TypeError, "origins that may send credentials");
  for (const origin of [`${APP}/`, "app.example", "https://*.example"]) {
    assertThrows(() => cors({ origin }), TypeError, "no path");
  }
});

Deno.test("secureHeaders adds what is missing", async () => {
  const layer = secureHeaders({
    "X-Frame-Options": false,
    "content-security-policy": "default-src 'none'",
  });
  await using server = site(
    [layer],
    () => new Response(streamOf("a"), { headers: { "referrer-policy": "origin" } }),
  );
  assertEquals(await fields(server.fetch(), /^(x-|referrer|content-sec)/), {
    "content-security-policy": "default-src 'none'",
    "referrer-policy": "origin",
    "x-content-type-options": "nosniff",
  });
});

const LONG = "compress me ".repeat(200);
const TEXT = { "content-type": "text/plain" };

Deno.test("compress sends each chunk of a stream at once", async () => {
  for (const coding of ["gzip", "br"]) {
    const body = feed();
    await using server = site([compress()], () => new Response(body.stream, { headers: TEXT }));
    body.send("first");
    const response = await server.fetch("/", { headers: { "accept-encoding": coding } });
    await readText(response.body, "first");
    body.send("second");
    await readText(response.body, "second");
    await response.body!.cancel();
    await body.cancelled;
  }
});

Deno.test("compress negotiates, keeps a length for a whole body, and weakens the tag", async () => {
  await using server = site(
    [compress()],
    router().get(
      "/",
      () => new Response(LONG, { headers: { etag: '"a"', "content-length": "2400" } }),
    ),
  );
  const wire = await raw(server.port, "GET /", "Accept-Encoding: gzip;q=0.5, br");
  for (
    const field of [
      /content-encoding: br/,
      /content-length: \d\d\r/,
      /etag: W\/"a"/,
      /vary: Accept-Encoding/,
    ]
  ) assertMatch(wire, field);
  assertEquals(await (await server.fetch()).text(), LONG);
  for (
    const accept of [
      "Accept-Encoding: gzip;q=0",
      "Accept-Encoding: zstd",
      "Accept-Encoding: identity, gzip;q=0.1",
      "A: b",
    ]
  ) {
    const plain = await raw(server.port, "GET /", accept);
    assert(plain.endsWith(LONG) && plain.includes("vary: Accept-Encoding"), accept);
  }
  const headers = { ...TEXT, "content-length": "2400" };
  await using bodiless = site([compress()], () => new Response(null, { headers }));
  const head = await raw(bodiless.port, "HEAD /", "Accept-Encoding: gzip");
  assert(head.includes("content-encoding: gzip") && !head.includes("content-length"), head);
});

Deno.test("compress leaves alone what it must", async () => {
  const coding = async (body: string, init?: ResponseInit) =>
    (await through([compress()], () => new Response(body, init)).handle(
      get("/", { headers: { "accept-encoding": "gzip" } }),
    ))
      .headers.get("content-encoding");
  assertEquals([await coding("a".repeat(1023)), await coding("a".repeat(1024))], [null, "gzip"]);
  assertEquals(await coding(LONG, { headers: { "content-type": "image/svg+xml" } }), "gzip");
  assertEquals(await coding(LONG, { headers: { "content-type": "image/png" } }), null);
  assertEquals(await coding(LONG, { headers: { "cache-control": "public, No-Transform" } }), null);
  assertEquals(await coding(LONG, { headers: { "content-encoding": "br" } }), "br");
  assertEquals(await coding(LONG, { status: 206 }), null);
});

Deno.test("etag answers conditional requests, and never buffers a stream", async () => {
  const [open, tagged] = [feed(), feed()];
  open.send("a");
  await using server = site(
    [etag()],
    router()
      .all("/", () => new Response("hello", { headers: { "cache-control": "max-age=1" } }))
      .get("/open", () => new Response(open.stream))
      .get("/tagged", () => new Response(tagged.stream, { headers: { etag: 'W/"v1"' } })),
  );
  const tag = (await fields(server.fetch(), /etag/)).etag!;
  const fresh = server.fetch("/", { headers: { "if-none-match": `"x", W/${tag}` } });
  assertEquals(await fields(fresh, /^(etag|cache|content-type)/), {
    etag: tag,
    "cache-control": "max-age=1",
  });
  assertEquals((await fresh).status, 304);
  const cases: [Record<string, string>, number][] = [
    [{ "if-none-match": '"x"' }, 200],
    [{ "if-none-match": "*" }, 304],
    [{ "if-match": tag }, 200],
    [{ "if-match": `W/${tag}` }, 412],
  ];
  for (const [headers, status] of cases) {
    assertEquals(await statusOf(server.fetch("/", { headers })), status);
  }
  assertEquals(
    await statusOf(server.fetch("/", { method: "HEAD", headers: { "if-none-match": tag } })),
    304,
  );
  assertEquals(
    await statusOf(server.fetch("/", { method: "POST", headers: { "if-none-match": tag } })),
    200,
  );
  assertEquals(await fields(server.fetch("/open"), /etag/), {});
  assertEquals(
    await statusOf(server.fetch("/tagged", { headers: { "if-none-match": '"v1"' } })),
    304,
  );
  await tagged.cancelled;
});

Deno.test("a list of tags is read by its quotes, at any length", async () => {
  const pipe = through([etag()], () => new Response("a", { headers: { etag: '"a,b"' } }));
  const status = (headers: HeadersInit) => statusOf(pipe.handle(get("/", { headers })));
  const long = `"x"${" ".repeat(60_000)}y, "a,b"`;
  assertEquals(await status({ "if-none-match": long }), 304);
  assertEquals(await status({ "if-match": long }), 200);
  assertEquals(await status({ "if-none-match": '"a", "b"' }), 200);
});

Deno.test("a 304 has the tag and the Vary of the compressed 200", async () => {
  await using server = site([compress(), etag()], () => new Response(LONG));
  const first = await fields(server.fetch(), /^(etag|vary)/);
  const again = server.fetch("/", { headers: { "if-none-match": first.etag! } });
  assertEquals([await fields(again, /^(etag|vary)/), (await again).status], [first, 304]);
  assertMatch(first.etag!, /^W\//);
});
