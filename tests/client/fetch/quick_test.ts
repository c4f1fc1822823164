/** The fast path of `fetch` agrees with the plain one, which a pipe's `fetch` always takes. */
import { assert, assertEquals, assertStrictEquals } from "@std/assert";
import { quickCall } from "../../../client/exchange/quick_call.ts";
import { Agent, BalancedPool, Pool } from "../../../client/mod.ts";
import { mayAbort } from "../../../pipeline/deno/peek.ts";
import { pipeline } from "../../../pipeline/mod.ts";
import { deadOrigin, fails, mirror, owned, peer, reasonOf, site } from "../util.ts";
import { ANSWERS, answerUrl, CALLS, outcome, witness } from "./cases.ts";

const INVALID = {
  "a GET with a body": (url) => [url, { body: "a" }],
  "a forbidden method": (url) => [url, { method: "TRACE" }],
  "a bad header": (url) => [url, { headers: { "a b": "c" } }],
  "a line break in a header": (url) => [url, { headers: { a: "b\r\nc: d" } }],
  "a line break in the URL": (url) => [`${url}/a\nb`],
  "a signal that is none": (url) => [url, { signal: {} }],
  "an aborted signal": (url) => [url, { signal: AbortSignal.abort() }],
  "a bad timeout": (url) => [url, { headersTimeout: -1 }],
  "another scheme": (url) => [url.replace("http", "httpx")],
  "a path": () => ["/a?b"],
  "a path with two slashes": () => ["//a"],
  "a relative path": () => ["a/../b"],
  "a GET of a Request with a body": (url) => [
    new Request(url, { method: "PUT", body: "a" }),
    { method: "GET" },
  ],
  "a Request that is aborted": (url) => [new Request(url, { signal: AbortSignal.abort() })],
};

const comparable = ({ error, ...rest }) => error ? [error.name, error.code, error.message] : rest;

const CLIENTS = {
  Agent: () => new Agent(),
  Pool: (origin) => new Pool(origin),
  BalancedPool: (origin) => new BalancedPool([origin]),
};

for (const [kind, make] of Object.entries(CLIENTS)) {
  Deno.test(`both paths of ${kind}.fetch send the same and give the same`, async () => {
    await using server = witness();
    await using client = make(server.origin);
    const plain = pipeline().to(client);
    const answers = Object.keys(ANSWERS).flatMap((name) => [
      [name, (url) => [answerUrl(url, name)]],
      [
        `${name}, to a Request`,
        (url) => [new Request(answerUrl(url, name), { headers: { a: "b" } })],
      ],
    ]);
    let quick = 0;
    for (const [name, args] of [...Object.entries({ ...CALLS, ...INVALID }), ...answers]) {
      const [input, init] = args(server.origin);
      if (!quickCall(input, init ?? {}, client.origin)) continue;
      quick++;
      assertEquals(
        comparable(await outcome(server, () => client.fetch(...args(server.origin)))),
        comparable(await outcome(server, () => plain.fetch(...args(server.origin)))),
        name,
      );
    }
    assert(quick > answers.length + 40, `Only ${quick} calls took the fast path`);
  });
}

Deno.test("the fast path goes on with the arguments as they were at the call", async () => {
  await using server = site((request) =>
    request.url.endsWith("/end") ? mirror(request) : Response.redirect(`${request.url}end`, 307)
  );
  await using pool = new Pool(server.origin);
  const init = { method: "PUT", headers: { a: "1" }, body: Uint8Array.of(97) };
  const pending = pool.fetch("/", init);
  [init.method, init.headers.a, init.body[0]] = ["POST", "2", 98];
  const { method, headers, body } = await (await pending).json();
  assertEquals([method, headers.a, body], ["PUT", "1", "a"]);
});

Deno.test("a Request with a body in memory takes the fast path, and is used up by it", async () => {
  await using server = site(mirror);
  await using agent = new Agent();
  for (const body of ["a", Uint8Array.of(97)]) {
    const request = new Request(server.origin, { method: "POST", body });
    assert(quickCall(request, { redirect: "follow" }, undefined));
    assertEquals((await (await agent.fetch(request, { body: "b" })).json()).body, "b");
    assertEquals(request.bodyUsed, false);
    const pending = agent.fetch(request);
    assertEquals(request.bodyUsed, true);
    assertEquals((await (await pending).json()).body, "a");
    await fails(agent.fetch(request), "INVALID_REQUEST", false);
  }
});

Deno.test("the fast path follows a Request's signal, unless nothing can abort it", async () => {
  const signalOf = (request) => quickCall(request, {}, undefined).signal;
  assertStrictEquals(signalOf(new Request("http://a/")), null);
  const given = new Request("http://a/", { signal: new AbortController().signal });
  for (const request of [given.clone(), new Request(given), given]) {
    assertStrictEquals(signalOf(request), request.signal);
  }
  await using server = site((request) => Response.json(mayAbort(request)));
  assertEquals(await (await fetch(server.origin)).json(), true);
});

Deno.test("the signal and the timeouts of a call hold after its first redirect", async () => {
  await using server = peer();
  await using pool = owned(new Pool(server.origin));
  const redirected = async () => {
    const wire = await server.accept();
    await wire.answer("HTTP/1.1 302 A\r\nlocation: /b\r\ncontent-length: 0\r\n\r\n");
    assertEquals(await wire.path(), "/b");
  };
  const leave = new AbortController();
  const aborted = reasonOf(pool.fetch("/a", { signal: leave.signal }));
  await redirected();
  leave.abort();
  assertStrictEquals(await aborted, leave.signal.reason);
  await Promise.all([
    fails(pool.fetch("/a", { headersTimeout: 300 }), "HEADERS_TIMEOUT"),
    redirected(),
  ]);
});

Deno.test("the fast path of a Pool goes to no other origin", async () => {
  await using pool = new Pool(deadOrigin());
  await using other = site(mirror);
  await fails(pool.fetch(other.origin), "INVALID_REQUEST", false);
});
