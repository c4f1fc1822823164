/** The spans of `tracing`, against OpenTelemetry's HTTP conventions. */
import { assertEquals, assertRejects, assertThrows } from "@std/assert";
import { Pool } from "../../../client/mod.ts";
import { HttpError, retry, tracing } from "../../../pipeline/mod.ts";
import { aborted, feed, get, mailbox, ok, site, statusOf, streamOf, through } from "../util.ts";

const SPAN = Symbol.for("OpenTelemetry Context Key SPAN");
const [TRACE, CALLER, OWN] = ["a".repeat(32), "b".repeat(16), "c".repeat(16)];

/** A tracer whose ended spans can be awaited. `decide` plays the sampler. */
function recorder(decide = (parent) => ({ traceId: parent?.traceId ?? TRACE })) {
  const ended = mailbox();
  return {
    ...ended,
    startActiveSpan(name, { attributes }, context, run) {
      const parent = context.getValue(SPAN)?.spanContext();
      const span = { name, parent, attributes: { ...attributes }, failed: false };
      return run({
        spanContext: () => ({ spanId: OWN, traceFlags: 1, ...decide(parent) }),
        setAttribute: (name, value) => span.attributes[name] = value,
        setStatus: () => span.failed = true,
        recordException() {},
        updateName: (name) => span.name = name,
        end: () => ended.put(span),
      });
    },
  };
}

const outcome = ({ failed, attributes }) => [
  failed,
  attributes["http.response.status_code"],
  attributes["error.type"],
];

Deno.test("a call's span and a server's have the conventions' attributes", async () => {
  const [calls, served] = [recorder(), recorder()];
  await using server = site([tracing(served)], ok);
  await using api = through([tracing(calls)], new Pool(server.url));
  await statusOf(api.fetch("/a?token=t&bare", { headers: { "user-agent": "shop/1" } }));
  const both = {
    "http.request.method": "GET",
    "http.response.status_code": 200,
    "server.address": "127.0.0.1",
    "server.port": server.port,
    "url.scheme": "http",
    "url.path": "/a",
    "user_agent.original": "shop/1",
  };
  assertEquals((await calls.take()).attributes, {
    ...both,
    "url.full": `${server.url}/a?token=REDACTED&REDACTED`,
  });
  assertEquals((await served.take()).attributes, {
    ...both,
    "url.query": "token=REDACTED&REDACTED",
    "client.address": "127.0.0.1",
  });
});

Deno.test("a span shows neither credentials nor signatures, and knows default ports", async () => {
  const tracer = recorder();
  const request = new Request("https://u:p@[::1]/a?q=1&sig=s#top", { method: "PURGE" });
  await through([tracing(tracer, { queryValues: true })], ok).handle(request);
  const { name, attributes } = await tracer.take();
  assertEquals(attributes["url.full"], "https://REDACTED:REDACTED@[::1]/a?q=1&sig=REDACTED#top");
  assertEquals([attributes["server.address"], attributes["server.port"]], ["::1", 443]);
  assertEquals(
    [name, attributes["http.request.method"], attributes["http.request.method_original"]],
    ["HTTP", "_OTHER", "PURGE"],
  );
  assertThrows(() => tracing(tracer, { query: true }), TypeError, "query");
});

Deno.test("a variable replaces the list of known methods", async () => {
  const tracer = recorder();
  // The real environment is the whole process's, and other test files run in it meanwhile.
  const { get: real } = Deno.env;
  Deno.env.get = (name) => ({ OTEL_INSTRUMENTATION_HTTP_KNOWN_METHODS: "PURGE,POST" })[name];
  const pipe = through([tracing(tracer)], ok);
  Deno.env.get = real;
  for (const method of ["PURGE", "GET"]) await pipe.handle(get("/", { method }));
  assertEquals(tracer.all.map(({ name }) => name), ["PURGE", "HTTP"]);
});

Deno.test("each attempt below retry is counted, and a discarded 503 is an error", async () => {
  const tracer = recorder();
  const statuses = [503, 503, 200, 200];
  const target = () => new Response(streamOf("x"), { status: statuses.shift() });
  const pipe = through([retry({ delay: 1 }), tracing(tracer)], target);
  const request = get();
  for (let call = 0; call < 2; call++) await statusOf(pipe.handle(request));
  assertEquals(
    tracer.all.map((span) => [span.attributes["http.request.resend_count"], ...outcome(span)]),
    [
      [undefined, true, 503, "503"],
      [1, true, 503, "503"],
      [2, false, 200, undefined],
      [undefined, false, 200, undefined],
    ],
  );
});

Deno.test("a call that is given up has no status, and is an error only if it timed out", async () => {
  const tracer = recorder();
  const pipe = through([tracing(tracer)], async (_, { signal }) => {
    throw await aborted(signal);
  });
  for (const name of ["AbortError", "TimeoutError"]) {
    const controller = new AbortController();
    const pending = pipe.handle(get(), { signal: controller.signal });
    controller.abort(new DOMException("", name));
    await assertRejects(() => pending);
  }
  await assertRejects(() => through([tracing(tracer)], () => Promise.reject("odd")).handle(get()));
  assertEquals(tracer.all.map(outcome), [
    [false, undefined, undefined],
    [true, undefined, "TimeoutError"],
    [true, undefined, "_OTHER"],
  ]);
});

Deno.test("on a server a 4xx is no error, unless its body breaks", async () => {
  const [tracer, body] = [recorder(), feed()];
  const serve = (target) =>
    through([tracing(tracer)], target).handle(get(), { completed: new Promise(() => {}) });
  await assertRejects(() => serve(() => Promise.reject(new HttpError(404))));
  const response = await serve(() => new Response(body.stream, { status: 404 }));
  body.fail(new RangeError("cut"));
  await assertRejects(() => response.text());
  assertEquals(tracer.all.map(outcome), [[false, 404, undefined], [true, 404, "RangeError"]]);
});

/** The trace headers that go out from under a span, and the span's parent. */
async function sentBy(tracer, flags = "01") {
  const headers = { traceparent: `00-${TRACE}-${CALLER}-${flags}`, tracestate: "a=1,b=2" };
  const next = through(
    [],
    ({ headers }) => Response.json([headers.get("traceparent"), headers.get("tracestate")]),
  );
  await using server = site(
    [tracing(tracer)],
    (_, context) => next.fetch("http://b/", { context }),
  );
  return await (await server.fetch("/", { headers })).json();
}

Deno.test("a remote parent has its trace state, and the random flag goes on", async () => {
  const tracer = recorder((parent) => ({ traceId: parent.traceId, traceFlags: 0x81 }));
  assertEquals(await sentBy(tracer, "03"), [`00-${TRACE}-${OWN}-03`, "a=1,b=2"]);
  const { traceState, isRemote } = (await tracer.take()).parent;
  assertEquals([isRemote, traceState.get("b"), traceState.unset("a").serialize()], [
    true,
    "2",
    "b=2",
  ]);
});

Deno.test("a sampler's trace state goes on, and a new trace does not keep the caller's", async () => {
  const traceState = { serialize: () => "own=3,a=1" };
  assertEquals((await sentBy(recorder(() => ({ traceId: TRACE, traceState }))))[1], "own=3,a=1");
  const traceId = "d".repeat(32);
  assertEquals(await sentBy(recorder(() => ({ traceId }))), [`00-${traceId}-${OWN}-01`, null]);
});
