import {
  assert,
  assertEquals,
  assertMatch,
  assertRejects,
  assertStringIncludes,
  assertThrows,
} from "@std/assert";
import { z } from "zod";
import {
  compress,
  cors,
  etag,
  eventStream,
  type Handler,
  HttpError,
  ndjson,
  readNdjson,
  router,
  secureHeaders,
  validate,
} from "../../pipeline/mod.ts";
import {
  encode,
  feed,
  get,
  ok,
  raw,
  readText,
  rest,
  site,
  statusOf,
  streamOf,
  through,
  turn,
} from "./util.ts";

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

const JSON_TYPE = { "content-type": "application/json; charset=utf-8" };

Deno.test("validate gives typed output, leaves the body readable, and names the field", async () => {
  const order = validate(
    "json",
    z.object({ items: z.array(z.object({ count: z.coerce.number().min(1) })) }),
    { maxBody: 30_000 },
  );
  await using server = site([order], async (request, context) => {
    const count: number | undefined = order.value(context).items[0]?.count;
    return Response.json([count, (await request.text()).length]);
  });
  const post = (body: BodyInit, headers: HeadersInit = JSON_TYPE) =>
    server.fetch("/", { method: "POST", body, headers });
  assertEquals(await (await post(streamOf('{"items":[{"co', 'unt":"2"}]}'))).json(), [2, 25]);

  const problem = await (await post(JSON.stringify({ items: Array(2000).fill({ count: 0 }) })))
    .json();
  assertEquals([problem.status, problem.errors.length, problem.errors[1].field], [
    400,
    20,
    "items.1.count",
  ]);
  assertStringIncludes(problem.detail, "items.0.count");
  for (const bad of ["{", "", new Uint8Array([34, 0xff, 34])]) {
    assertEquals(await statusOf(post(bad)), 400);
  }
  assertEquals(await statusOf(post("{}", {})), 415);
  assertEquals(await statusOf(post('{"items":[]}'.padEnd(30_000))), 200);
  assertEquals(await statusOf(post(streamOf('{"items":[]}'.padEnd(30_001)))), 413);
});

Deno.test("validate reads the query, parameters, headers and forms", async () => {
  const parts = [
    validate("params", z.object({ id: z.coerce.number() })),
    validate(
      "query",
      z.object({ tag: z.array(z.string()), q: z.string().refine(async (q) => await q !== "") }),
    ),
    validate("headers", z.object({ "x-a": z.string() })),
    validate("form", z.object({ name: z.string() })),
  ];
  const show: Handler = (_, context) => Response.json(parts.map((part) => part.value(context)));
  await using server = site([], router().post("/:id", ...parts, show));
  const form = new FormData();
  form.set("name", "n");
  const post = (path: string, body: BodyInit) =>
    server.fetch(path, { method: "POST", body, headers: { "x-a": "b" } });
  for (const body of [form, new URLSearchParams({ name: "n" })]) {
    assertEquals(await (await post("/1?tag=a&tag=b&q=c&__proto__=x", body)).json(), [
      { id: 1 },
      { tag: ["a", "b"], q: "c" },
      { "x-a": "b" },
      { name: "n" },
    ]);
  }
  assertStringIncludes((await (await post("/x", form)).json()).detail, "Invalid params field id");
  await assertRejects(() => through([], show).handle(get()), TypeError, "has not passed the layer");
});

Deno.test("events reach an EventSource as they were given", async () => {
  const data = [" leading", "two\nlines", "", "x\n\nevent: forged"];
  await using server = site(
    [],
    () => eventStream([...data.map((data) => ({ data, id: 7 })), { event: "end", data: { a: 1 } }]),
  );
  const source = new EventSource(server.url);
  const seen: string[] = [];
  source.onmessage = (event) => seen.push(event.data);
  const last = await new Promise<MessageEvent>((resolve) =>
    source.addEventListener("end", resolve)
  );
  source.close();
  assertEquals([seen, last.data, last.lastEventId], [data, '{"a":1}', "7"]);
  await assertRejects(
    () => eventStream([{ event: "a\ndata: b" }]).text(),
    TypeError,
    "not one line",
  );
});

Deno.test("an idle event stream sends comments, and ends its source when the client leaves", async () => {
  const ended = Promise.withResolvers<unknown>();
  await using server = site(
    [],
    () => eventStream(new ReadableStream({ cancel: ended.resolve }), { keepAlive: 5 }),
  );
  const reader = (await server.fetch()).body!.getReader();
  assertEquals((await reader.read()).value!.slice(0, 3), encode(":\n\n"));
  await reader.cancel();
  await ended.promise;
});

Deno.test("ndjson reads its source no faster than it is read, and ends it on cancel", async () => {
  let made = 0;
  const ended = Promise.withResolvers<void>();
  const response = ndjson((function* () {
    try {
      while (true) yield { n: ++made };
    } finally {
      ended.resolve();
    }
  })());
  await readText(response.body, '{"n":1}\n');
  await turn();
  assertEquals(made, 1);
  await response.body!.cancel();
  await ended.promise;
});

Deno.test("NDJSON streams both ways at once, however it is split", async () => {
  const upload = feed();
  await using server = site([], (request) => ndjson(readNdjson(request)));
  upload.send('{"a":"x\\ny"}\r\n\n[');
  const response = await server.fetch("/", { method: "POST", body: upload.stream });
  await readText(response.body, '{"a":"x\\ny"}\n');
  upload.send("1]");
  upload.end();
  assertEquals(await rest(response), "[1]\n");

  const bytewise = ReadableStream.from([...encode('"é"\n2\n')].map((byte) => Uint8Array.of(byte)));
  assertEquals(await Array.fromAsync(readNdjson(new Response(bytewise), { maxLine: 4 })), ["é", 2]);
  await assertRejects(
    () => Array.fromAsync(readNdjson(new Response("1\n{\n"))),
    HttpError,
    "line 2",
  );
  const endless = new ReadableStream({
    pull: (controller) => controller.enqueue(new Uint8Array(65536)),
  });
  await assertRejects(
    () => Array.fromAsync(readNdjson(new Response(endless))),
    HttpError,
    "maxLine",
  );
});
