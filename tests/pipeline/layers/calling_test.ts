/** Layers on the calling side, over a real Pool. */
import { assert, assertEquals, assertRejects } from "@std/assert";
import { CookieJar } from "tough-cookie";
import { Agent, ConnectError, Pool } from "../../../client/mod.ts";
import {
  accessLog,
  bodyLimit,
  BodyLimitError,
  circuitBreaker,
  CircuitOpenError,
  compress,
  concurrencyLimit,
  ConcurrencyLimitError,
  cookies,
  type Handler,
  type Layer,
  metrics,
  rateLimit,
  RateLimitError,
  retry,
  router,
  StatusError,
  throwOnStatus,
  timeout,
  TimeoutError,
} from "../../../pipeline/mod.ts";
import {
  aborted,
  deadOrigin,
  echo,
  feed,
  heldTimers,
  mailbox,
  ok,
  readText,
  rest,
  site,
  statusOf,
  streamOf,
  through,
} from "../util.ts";

/** A server, and a pipe of these layers that calls it. */
function calling(layers: Layer[], handler: Handler) {
  const server = site([], handler);
  const pipe = through(layers, new Pool(server.url));
  return {
    url: server.url,
    fetch: pipe.fetch,
    [Symbol.asyncDispose]: () => pipe.close().then(server[Symbol.asyncDispose]),
  };
}

const showCookie: Handler = (request) => new Response(request.headers.get("cookie") ?? "none");
const moved = (location: string, cookie: string) => () =>
  new Response(null, { status: 302, headers: { location, "set-cookie": cookie } });

Deno.test("a jar sees every redirect, and keeps each cookie to its path", async () => {
  const app = router()
    .get("/login", moved("/step", "a=1"))
    .get("/step", moved("/in/home", "b=2; Path=/in"))
    .get("/bad", moved("/out", "c=3; Domain=example.com"))
    .get("/*", showCookie);
  await using server = site([], app);
  await using browser = through([cookies(new CookieJar())], new Agent());
  const text = async (path: string, init?: RequestInit) =>
    (await browser.fetch(server.url + path, init)).text();
  assertEquals(await text("/login"), "b=2; a=1");
  assertEquals(await text("/bad"), "a=1");
  assertEquals(await text("/", { headers: { cookie: "own=0" } }), "own=0; a=1");
  assertEquals(await text("/", { credentials: "omit" }), "none");
});

Deno.test("throwOnStatus throws with the decoded body, and frees the connection", async () => {
  const detail = "no such user ".repeat(200);
  const app = router().get("/ok", ok).get("/old", moved("/ok", "a=1"))
    .get("/no", compress(), () => new Response(detail, { status: 404 }));
  await using server = site([], app);
  await using api = through([throwOnStatus()], new Pool(server.url, { connections: 1 }));
  const error = await assertRejects(() => api.fetch("/no?token=secret"), StatusError);
  assertEquals(await (await api.fetch("/old")).text(), "ok");
  assertEquals([error.status, await error.response.text()], [404, detail]);
  assertEquals(error.message, `GET ${server.url}/no was answered with 404`);
  await assertRejects(() => api.fetch("/no", { method: "HEAD" }), StatusError);
});

Deno.test("throwOnStatus keeps 64 KiB of a body, however long it is", async () => {
  const cancelled = Promise.withResolvers();
  const endless = new ReadableStream({
    pull: (controller) => controller.enqueue(new Uint8Array(10_000)),
    cancel: cancelled.resolve,
  });
  const bodies = [new Uint8Array(65_535), endless];
  await using api = calling([throwOnStatus()], () => new Response(bodies.shift(), { status: 500 }));
  for (const size of [65_535, 65_536]) {
    const { response } = await assertRejects(() => api.fetch("/"), StatusError);
    assertEquals((await response.bytes()).length, size);
  }
  await cancelled.promise;
});

Deno.test("another service's status that escapes a handler is a 500", async () => {
  await using api = calling([throwOnStatus()], () => new Response("theirs", { status: 401 }));
  await using server = site([], (_, context) => api.fetch("/", { context }));
  assertEquals(await statusOf(server.fetch()), 500);
});

Deno.test("timeout closes the exchange, before the head or within the body", async () => {
  const [body, signals] = [feed(), mailbox<AbortSignal>()];
  body.send("a");
  await using api = calling([timeout(54_321)], async (request, { signal }) => {
    if (request.url.endsWith("/stream")) return new Response(body.stream);
    signals.put(signal);
    await aborted(signal);
    return new Response();
  });
  using timers = heldTimers(54_321);
  const waiting = api.fetch("/");
  const signal = await signals.take();
  timers.fire();
  await assertRejects(() => waiting, TimeoutError);
  await aborted(signal);

  const response = await api.fetch("/stream");
  timers.fire();
  await assertRejects(() => response.text(), TimeoutError);
  await body.cancelled;
});

Deno.test("retry repeats a streamed POST that no connection took, and a breaker then opens", async () => {
  const tries = mailbox<unknown>();
  const spy: Layer = (request, next) => (tries.put(request), next());
  await using api = through(
    [retry({ delay: 0 }), circuitBreaker({ failures: 3 }), spy],
    new Pool(deadOrigin()),
  );
  await assertRejects(() => api.fetch("/", { method: "POST", body: streamOf("a") }), ConnectError);
  assertEquals(tries.all.length, 3);
  await assertRejects(() => api.fetch("/"), CircuitOpenError);
});

Deno.test("the limits are typed errors to a caller", async () => {
  const body = feed();
  body.send("a");
  await using api = calling(
    [rateLimit({ limit: 3, window: 1e6 }), concurrencyLimit({ limit: 1 }), bodyLimit(2)],
    async (request) => new Response(request.body ? await request.text() : body.stream),
  );
  const open = await api.fetch("/");
  await readText(open.body, "a");
  await assertRejects(() => api.fetch("/"), ConcurrencyLimitError);
  body.end();
  await rest(open);
  const upload = { method: "PUT", body: streamOf("ab", "c") };
  await assertRejects(() => api.fetch("/", upload), BodyLimitError);
  const { retryAfter } = await assertRejects(() => api.fetch("/"), RateLimitError);
  assert(retryAfter > 0 && retryAfter <= 1e6);
});

Deno.test("a call that is aborted with its body unread gives its place back", async () => {
  const body = feed();
  body.send("a");
  const bodies = [body.stream, "ok"];
  await using api = calling(
    [concurrencyLimit({ limit: 1, maxQueue: 1 })],
    () => new Response(bodies.shift()),
  );
  const leave = new AbortController();
  await api.fetch("/", { signal: leave.signal });
  leave.abort();
  assertEquals(await (await api.fetch("/")).text(), "ok");
});

Deno.test("accessLog and metrics follow a call's streamed body", async () => {
  const [lines, counted, upload] = [mailbox<string>(), metrics(), feed()];
  await using api = calling([accessLog({ format: "json", write: lines.put }), counted], echo);
  upload.send("ab");
  const response = await api.fetch("/a", { method: "PUT", body: upload.stream });
  await readText(response.body, "ab");
  assertEquals(lines.all, []);
  upload.end();
  await rest(response);
  const { target, status, bytes } = JSON.parse(await lines.take());
  assertEquals([target, status, bytes], [`${api.url}/a`, 200, 2]);
  assert(counted.api.metrics.text().includes('total{method="PUT",route="",status="200"} 1'));
});
