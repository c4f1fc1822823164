import { assert, assertEquals, assertInstanceOf, assertRejects } from "@std/assert";
import {
  circuitBreaker,
  CircuitOpenError,
  type Handler,
  HttpError,
  type Layer,
  retry,
  throwOnStatus,
  timeout,
  TimeoutError,
} from "../../../pipeline/mod.ts";
import {
  aborted,
  failing,
  feed,
  get,
  mailbox,
  ok,
  readText,
  rest,
  site,
  statusOf,
  streamOf,
  through,
  turn,
} from "../util.ts";

const remote: Handler = (request) => fetch(request);
const status = (code: number, headers?: HeadersInit) => new Response("", { status: code, headers });
const hang: Handler = async (_, { signal }) => Promise.reject(await aborted(signal));

Deno.test("timeout is a 504 on a server, and aborts both signals below", async () => {
  const late = feed();
  const reasons = Promise.withResolvers<unknown[]>();
  await using server = site([timeout(10)], async (request, { signal }) => {
    reasons.resolve(await Promise.all([aborted(signal), aborted(request.signal)]));
    return new Response(late.stream);
  });
  assertEquals(await statusOf(server.fetch()), 504);
  for (const reason of await reasons.promise) assertInstanceOf(reason, TimeoutError);
  await late.cancelled;
});

Deno.test("timeout is a typed error to a caller, and follows the body", async () => {
  const body = feed();
  body.send("a");
  await using server = site([], () => new Response(body.stream));
  const response = await fetch(server.url);
  const timed = await through([timeout(10)], () => response).handle(get());
  await assertRejects(() => timed.text(), TimeoutError, "10 ms (timeout)");
  await body.cancelled;
  await assertRejects(
    () => through([timeout(1)], () => new Promise(() => {})).handle(get()),
    TimeoutError,
  );
});

Deno.test("timeout until the head leaves the body free, and no timer outlives a flow", async () => {
  const body = feed();
  const response = await through([timeout(1, { until: "head" })], () => new Response(body.stream))
    .handle(get());
  await assertRejects(() => through([timeout(20)], hang).handle(get()), TimeoutError);
  body.send("late");
  body.end();
  assertEquals(await response.text(), "late");
  // The leak check fails this test if any of these keeps its timer.
  const long = timeout(1e6);
  await through([long], ok).handle(get());
  await (await through([long], () => new Response(streamOf("a"))).handle(get())).text();
  await (await through([long], () => new Response(feed().stream)).handle(get())).body!.cancel();
  await assertRejects(() => through([long], () => Promise.reject(new Error())).handle(get()));
});

Deno.test("timeout keeps to a caller's earlier deadline, and never to a later one", async () => {
  const asking = (ms: string) => get("/", { headers: { "x-request-timeout": ms } });
  await assertRejects(() => through([timeout(1e6)], hang).handle(asking("5")), TimeoutError);
  await assertRejects(() => through([timeout(1e6)], ok).handle(asking("0")), TimeoutError);
  await assertRejects(
    () => through([timeout(5)], hang).handle(asking("999999999")),
    TimeoutError,
    "5 ms",
  );
});

Deno.test("retry repeats the transient statuses, with the same body, and no others", async () => {
  const script = [429, 502, 503, 504, 200, 500];
  const bodies: string[] = [];
  await using server = site(
    [],
    async (request) => (bodies.push(await request.text()), status(script.shift()!)),
  );
  const pipe = through([retry({ attempts: 9, delay: 0 })], remote);
  assertEquals(
    await statusOf(pipe.handle(new Request(server.url, { method: "PUT", body: "x" }))),
    200,
  );
  assertEquals(await statusOf(pipe.handle(new Request(server.url))), 500);
  assertEquals(bodies, ["x", "x", "x", "x", "x", ""]);
});

/** How many times the part below runs for one request. */
async function tries(
  layers: ReturnType<typeof retry>[],
  request: Request,
  answer: Handler,
): Promise<number> {
  let count = 0;
  await through(layers, (r, c) => (count++, answer(r, c))).handle(request).catch(() => {});
  return count;
}

Deno.test("retry repeats a POST only if it was not sent, and never a spent stream", async () => {
  const quick = () => [retry({ delay: 0 })];
  const failures = async (request: Request, sent: boolean) => {
    const client = failing(sent);
    await assertRejects(() => through(quick(), client).handle(request));
    return client.calls;
  };
  const sending = (method: string, body: BodyInit) => get("/", { method, body });
  const reads: Handler = async (request) => (assertEquals(await request.text(), "x"), status(503));
  assertEquals(await failures(get(), true), 3);
  assertEquals(await failures(sending("POST", "x"), true), 1);
  assertEquals(await tries(quick(), sending("POST", "x"), reads), 1);
  assertEquals(
    await tries([retry({ delay: 0, methods: ["POST"] })], sending("POST", "x"), reads),
    3,
  );
  assertEquals(await failures(sending("POST", streamOf("x")), false), 3);
  assertEquals(await tries(quick(), sending("POST", "x"), failing(false).handle), 1);
  assertEquals(await tries(quick(), sending("PUT", streamOf("x")), reads), 1);
  assertEquals(await tries(quick(), sending("PUT", new Blob(["x"])), reads), 3);
  assertEquals(await tries(quick(), get(), () => Promise.reject(new HttpError(404))), 1);
  assertEquals(await tries([...quick(), throwOnStatus()], get(), () => status(404)), 1);
  assertEquals(await tries([...quick(), throwOnStatus()], get(), () => status(503)), 3);
  assertEquals(await tries([...quick(), timeout(1)], get(), hang), 3);
});

Deno.test("retry works on a server, and lets go of the responses that it drops", async () => {
  const dropped = feed();
  let calls = 0;
  await using server = site(
    [retry({ delay: 0 })],
    () =>
      calls++ ? new Response(streamOf("a", "b")) : new Response(dropped.stream, { status: 503 }),
  );
  assertEquals(await (await server.fetch()).text(), "ab");
  await dropped.cancelled;
});

Deno.test("retry waits with jitter that doubles, on top of Retry-After", async () => {
  const real = globalThis.setTimeout;
  const waits: number[] = [];
  globalThis.setTimeout =
    ((run: () => void, ms: number) => (waits.push(ms), real(run, 0))) as never;
  const waited = async (after: string) => {
    await tries(
      [retry({ attempts: 4, random: () => 0.5, maxDelay: 60_000 })],
      get(),
      () => status(503, { "retry-after": after }),
    );
    return waits.splice(0);
  };
  try {
    for (const useless of ["", "-1", "1.5", "soon"]) {
      assertEquals(await waited(useless), [50, 100, 200]);
    }
    assertEquals(await waited("2"), [2050, 2100, 2200]);
    assertEquals(await waited("60"), [60_000, 60_000, 60_000]);
    assertEquals(await waited("61"), []);
    assertEquals(await waited("9".repeat(400)), []);
    assert((await waited(new Date(Date.now() + 50_000).toUTCString()))[0]! > 30_000);
  } finally {
    globalThis.setTimeout = real;
  }
});

Deno.test("retry's budget caps the extra load of an outage", async () => {
  const layers = [retry({ delay: 0, budget: 0.25 })];
  let total = 0;
  for (let i = 0; i < 101; i++) total += await tries(layers, get(), () => status(503));
  assertEquals(total, 101 + 10 + 25);
});

Deno.test("retry stops waiting on an abort, and does not wait past the deadline", async () => {
  const busy = () => status(503, { "retry-after": "9" });
  const leave = new AbortController();
  const waiting = through([retry()], busy).handle(get(), { signal: leave.signal });
  await turn();
  leave.abort(new Error("left"));
  await assertRejects(() => waiting, Error, "left");
  assertEquals(await statusOf(through([timeout(8000), retry()], busy).handle(get())), 503);
});

Deno.test("a breaker opens, lets one probe through, and closes", async () => {
  let time = 0;
  const calls = mailbox<(response: Response) => void>();
  const breaker = circuitBreaker({ failures: 2, cooldown: 5000, now: () => time });
  const state = () => breaker.api.breaker.state;
  await using server = site([breaker], () => new Promise<Response>(calls.put));
  const answer = async (code: number) => {
    const pending = statusOf(server.fetch());
    (await calls.take())(new Response(streamOf("a"), { status: code }));
    await pending;
    return state();
  };
  const straggler = statusOf(server.fetch());
  const finishStraggler = await calls.take();
  for (const code of [500, 404, 500]) assertEquals(await answer(code), "closed");
  assertEquals(await answer(503), "open");
  finishStraggler(status(200));
  await straggler;

  time = 4999;
  const refused = await server.fetch();
  assertEquals([(await refused.json()).status, refused.headers.get("retry-after"), state()], [
    503,
    "1",
    "open",
  ]);
  time = 5000;
  assertEquals(state(), "half-open");
  assertEquals(await answer(500), "open");
  time = 10_000;
  const probe = statusOf(server.fetch());
  const finishProbe = await calls.take();
  assertEquals(await Promise.all([1, 2, 3].map(() => statusOf(server.fetch()))), [503, 503, 503]);
  finishProbe(status(200));
  assertEquals([await probe, state()], [200, "closed"]);
});

Deno.test("a breaker counts timeouts, but not callers who leave or ask the impossible", async () => {
  const above = circuitBreaker({ failures: 1 });
  const pipe = through([above, timeout(50)], hang);
  await assertRejects(() => pipe.handle(get(), { signal: AbortSignal.abort() }), DOMException);
  await assertRejects(
    () => pipe.handle(get("/", { headers: { "x-request-timeout": "1" } })),
    TimeoutError,
  );
  assertEquals(above.api.breaker.state, "closed");
  await assertRejects(() => pipe.handle(get()), TimeoutError);
  const refusal = await assertRejects(() => pipe.handle(get()), CircuitOpenError);
  assertEquals(refusal.sent, false);

  const below = circuitBreaker({ failures: 1 });
  await assertRejects(() => through([timeout(1), below], hang).handle(get()), TimeoutError);
  await turn();
  assertEquals(below.api.breaker.state, "open");
});

Deno.test("a probe that never answers does not keep the breaker shut", async () => {
  let time = 0;
  const script = [
    () => status(500),
    () => new Promise<Response>(() => {}),
    () => new Response(streamOf("a")),
  ];
  const pipe = through(
    [circuitBreaker({ failures: 1, cooldown: 10, now: () => time })],
    () => script.shift()!(),
  );
  await pipe.handle(get());
  time = 10;
  pipe.handle(get());
  time = 20;
  const response = await pipe.handle(get());
  await readText(response.body, "a");
  assertEquals(await rest(response), "");
});

Deno.test("retry does not knock on an open breaker, nor repeat an invalid request", async () => {
  const [client, seen] = [failing(true), mailbox<unknown>()];
  const spy: Layer = (request, next) => (seen.put(request), next());
  const pipe = through(
    [retry({ delay: 0, attempts: 9 }), spy, circuitBreaker({ failures: 2 })],
    client,
  );
  await assertRejects(() => pipe.handle(get()), CircuitOpenError);
  assertEquals([client.calls, seen.all.length], [2, 3]);

  const breaker = circuitBreaker({ failures: 1 });
  const invalid = () => Promise.reject(Object.assign(new Error(), { code: "INVALID_REQUEST" }));
  assertEquals(await tries([retry({ delay: 0 }), breaker], get(), invalid), 1);
  assertEquals(breaker.api.breaker.state, "closed");
});

Deno.test("no time left is none, even if the clock moves while the deadline is read", async () => {
  const real = Date.now;
  let time = real();
  Date.now = () => time++;
  const spent = through([timeout(1e6)], ok).handle(
    get("/", { headers: { "x-request-timeout": "0" } }),
  );
  Date.now = real;
  await assertRejects(() => spent, TimeoutError);
});
