import {
  assert,
  assertEquals,
  assertMatch,
  assertRejects,
  assertStringIncludes,
} from "@std/assert";
import {
  accessLog,
  HttpError,
  metrics,
  requestId,
  router,
  type Tracer,
  tracing,
} from "../../../pipeline/mod.ts";
import { family, Histogram } from "../../../pipeline/telemetry/prometheus.ts";
import {
  aborted,
  capture,
  feed,
  get,
  mailbox,
  ok,
  raw,
  readText,
  rest,
  site,
  statusOf,
  streamOf,
  through,
} from "../util.ts";

const missing = () => Promise.reject(new HttpError(404));

Deno.test("requestId keeps a good id, replaces a bad one, and is on error responses too", async () => {
  await using server = site(
    [requestId()],
    router().get("/", (_, c) => new Response(c.requestId)).get("/no", missing),
  );
  const idOf = async (sent: string, path = "/") => {
    const response = await server.fetch(path, { headers: { "x-request-id": sent } });
    const [id, body] = [response.headers.get("x-request-id")!, await response.text()];
    if (response.ok) assertEquals(body, id);
    return id;
  };
  assertEquals(await idOf("a".repeat(128)), "a".repeat(128));
  assertEquals(await idOf("abc", "/no"), "abc");
  for (const bad of ["", "a b", "a".repeat(129), "a".repeat(30_000)]) {
    assertMatch(await idOf(bad), /^[\da-f-]{36}$/);
  }
});

Deno.test("requestId puts the id on a call", async () => {
  await using server = site([], (request) => new Response(request.headers.get("x-request-id")));
  const pipe = through(
    [requestId({ generate: () => "mine", trust: false })],
    (request) => fetch(request),
  );
  const response = await pipe.handle(
    new Request(server.url, { headers: { "x-request-id": "theirs" } }),
  );
  assertEquals(await response.text(), "mine");
  await assertRejects(
    () => through([requestId({ generate: () => "a b" })], ok).handle(get()),
    TypeError,
    "generate",
  );
});

Deno.test("accessLog writes one line when the body has ended, however it ends", async () => {
  const lines = mailbox<string>();
  const [body, entered] = [feed(), Promise.withResolvers<void>()];
  body.send("ab");
  await using server = site(
    [
      accessLog({ format: "json", write: lines.put }),
      requestId({ generate: () => "id" }),
    ],
    router()
      .get("/stream", () => new Response(body.stream))
      .get("/sized", () => new Response(streamOf("abc"), { headers: { "content-length": "3" } }))
      .get("/no", missing)
      .get("/crash", () => Promise.reject(new Error()))
      .get(
        "/wait",
        async (_, { signal }) => (entered.resolve(), Promise.reject(await aborted(signal))),
      ),
  );
  const brief = async () => {
    const { status, state } = JSON.parse(await lines.take());
    return `${status} ${state}`;
  };
  const response = await server.fetch("/stream?token=secret");
  await readText(response.body, "ab");
  assertEquals(lines.all, []);
  body.send("é");
  body.end();
  await rest(response);
  const { time, duration, ...entry } = JSON.parse(await lines.take());
  assert(Date.parse(time) > 0 && duration >= 0);
  assertEquals(entry, {
    client: "127.0.0.1",
    method: "GET",
    target: "/stream",
    status: 200,
    bytes: 4,
    state: "ended",
    requestId: "id",
  });
  for (
    const [path, wanted] of [["/sized", "200 ended"], ["/no", "404 failed"], [
      "/crash",
      "500 failed",
    ]]
  ) {
    await statusOf(server.fetch(path));
    assertEquals(await brief(), wanted);
  }
  const leave = new AbortController();
  entered.promise.then(() => leave.abort());
  await assertRejects(() => server.fetch("/wait", { signal: leave.signal }));
  assertEquals(await brief(), "499 cancelled");
});

Deno.test("accessLog keeps a path as text, and a call's credentials out", async () => {
  const lines = mailbox<string>();
  const log = accessLog({ write: lines.put });
  await using server = site([log], ok);
  await raw(server.port, 'GET /a"b\u202e');
  assertMatch(await lines.take(), /^\S+Z 127\.0\.0\.1 GET "\/a\\"b[ -~]+" 200 2 [\d.]+ms ended -$/);
  await assertRejects(() =>
    through([log], () => Promise.reject(new Error())).handle(new Request("http://u:p@b/c?d"))
  );
  assertMatch(await lines.take(), / - GET "http:\/\/b\/c" 0 0 [\d.]+ms failed -$/);
});

Deno.test("a log that cannot be written does not fail the request", async () => {
  using log = capture("error");
  const write = () => {
    throw new Error("disk full");
  };
  assertEquals(await statusOf(through([accessLog({ write })], ok).handle(get())), 200);
  assertStringIncludes(log.lines[0]!, "disk full");
});

Deno.test("metrics follow the body, and no client can add a label", async () => {
  const counted = metrics({ buckets: [1e6] });
  const body = feed();
  body.send("a");
  const app = router().mount("/v/:v", router().get("/users/:id", ok)).get(
    "/stream",
    () => new Response(body.stream),
  );
  await using server = site([counted], app);
  for (let i = 0; i < 20; i++) {
    await statusOf(server.fetch(`/v/${i}/users/${i}`));
    await statusOf(server.fetch(`/random/${i}`, { method: `M${i}` }));
  }
  const open = await server.fetch("/stream");
  const { text, response } = counted.api.metrics;
  assertEquals(text().split("\n").filter((line) => /^http.*(total|flight|bucket)/.test(line)), [
    'http_requests_total{method="GET",route="/v/:v/users/:id",status="200"} 20',
    'http_requests_total{method="_OTHER",route="",status="404"} 20',
    'http_request_duration_seconds_bucket{method="GET",route="/v/:v/users/:id",le="1000"} 20',
    'http_request_duration_seconds_bucket{method="GET",route="/v/:v/users/:id",le="+Inf"} 20',
    'http_request_duration_seconds_bucket{method="_OTHER",route="",le="1000"} 20',
    'http_request_duration_seconds_bucket{method="_OTHER",route="",le="+Inf"} 20',
    "http_requests_in_flight 1",
  ]);
  body.end();
  await open.text();
  assertStringIncludes(await response().text(), "http_requests_in_flight 0\n");
});

Deno.test("Prometheus text: inclusive, cumulative buckets in seconds, and escaped labels", () => {
  const histogram = new Histogram([10, 20]);
  for (const ms of [10, 11, 479]) histogram.observe(ms);
  assertEquals(family("t", "histogram", "Help.", histogram.samples()).split("\n"), [
    "# HELP t Help.",
    "# TYPE t histogram",
    't_bucket{le="0.01"} 1',
    't_bucket{le="0.02"} 2',
    't_bucket{le="+Inf"} 3',
    "t_sum 0.5",
    "t_count 3",
    "",
  ]);
  assertStringIncludes(
    family("g", "gauge", "", [[{ a: '"\\\n' }, 1]]),
    String.raw`g{a="\"\\\n"} 1`,
  );
});

Deno.test("tracing makes a client span and a server span of one trace, until the body ends", async () => {
  type Parent = { getValue(key: symbol): { spanContext(): { spanId: string } } | undefined };
  const ended = mailbox<Record<string, unknown>>();
  let count = 0;
  const tracer: Tracer = {
    startActiveSpan(name, options, context: Parent, run) {
      const spanId = String(++count).padStart(16, "0");
      const parent = context.getValue(Symbol.for("OpenTelemetry Context Key SPAN"))?.spanContext()
        .spanId;
      const seen: Record<string, unknown> = {
        name,
        kind: (options as { kind: number }).kind,
        parent: Number(parent ?? 0),
      };
      return run({
        spanContext: () => ({ traceId: "a".repeat(32), spanId, traceFlags: 1 }),
        setAttribute() {},
        recordException() {},
        setStatus: () => seen.failed = true,
        updateName: (name) => seen.name = name,
        end: () => ended.put(seen),
      });
    },
  };
  const body = feed();
  body.send("a");
  await using server = site(
    [tracing(tracer)],
    router().get("/:id", () => new Response(body.stream, { status: 404 })),
  );
  const response = await through([tracing(tracer)], (request) => fetch(request)).handle(
    new Request(`${server.url}/1`),
  );
  assertEquals(ended.all, []);
  body.end();
  await response.text();
  assertEquals([await ended.take(), await ended.take()], [
    { name: "GET /:id", kind: 1, parent: 1 },
    { name: "GET", kind: 2, parent: 0, failed: true },
  ]);
});
