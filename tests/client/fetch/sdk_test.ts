/** `fetchErrors: "standard"`, and the libraries that look for it. */
import { assert, assertEquals, assertInstanceOf, assertStrictEquals } from "@std/assert";
import axios from "axios";
import ky from "ky";
import pRetry from "p-retry";
import { Agent, BalancedPool, Client, ConnectError, Pool } from "../../../client/mod.ts";
import { fallback, lazy, pipeline, retry, timeout } from "../../../pipeline/mod.ts";
import { always, bodyOf, deadOrigin, fails, ok, peer, reasonOf } from "../util.ts";

const STANDARD = { fetchErrors: "standard" } as const;

/** Drops its first two connections unanswered. */
function flaky() {
  let count = 0;
  return peer((wire) => ++count <= 2 ? wire.head() : always()(wire));
}

function assertStandard(error, origin: string, detail: string): void {
  assertEquals(error.name, "TypeError");
  const start = `error sending request for url (${origin}): fetch failed: `;
  assert(error.message.startsWith(start + detail), error.message);
  assert(error.stack.startsWith(`TypeError: ${error.message}\n`), error.stack);
}

const CALLERS = {
  Agent: (_, options) => new Agent(options),
  Pool: (origin, options) => new Pool(origin, options),
  "a pipe": (origin, options) => pipeline().use(timeout(60_000)).to(new Pool(origin, options)),
};

for (const [kind, make] of Object.entries(CALLERS)) {
  Deno.test(`ky and p-retry retry the network errors of ${kind}`, async () => {
    for (
      const call of [
        (url, fetch) => ky(url, { fetch, retry: { limit: 2, delay: () => 0 } }).text(),
        (url, fetch) => pRetry(() => bodyOf(fetch(url)), { retries: 2, minTimeout: 0 }),
      ]
    ) {
      await using server = flaky();
      await using client = make(server.origin, STANDARD);
      assertEquals([await call(server.origin, client.fetch), server.wires.length], ["ok", 3]);
    }
  });

  Deno.test(`axios takes a failure of ${kind} for a network error`, async () => {
    const origin = deadOrigin();
    await using client = make(origin, STANDARD);
    const error = await reasonOf(
      axios.get(origin, { adapter: "fetch", env: { fetch: client.fetch } }),
    );
    assertEquals([error.code, error.message], ["ERR_NETWORK", "Network Error"]);
  });
}

Deno.test("the class, code and sent stay, and the query is not quoted", async () => {
  const origin = deadOrigin();
  for (
    const make of [
      ...Object.values(CALLERS),
      () => new Client(origin, STANDARD),
      () => new BalancedPool([origin], STANDARD),
      () => pipeline().use(retry({ delay: 0 })).to(pipeline().to(new Agent(STANDARD))),
      () => pipeline().to(fallback(new Pool(origin), lazy(() => new Pool(origin, STANDARD)))),
    ]
  ) {
    // A Request takes the plain path, and a URL the fast one.
    for (const input of [`${origin}/?key=secret`, new Request(`${origin}/?key=secret`)]) {
      await using client = make(origin, STANDARD);
      const error = await fails(client.fetch(input), "CONNECT_FAILED", false);
      assertInstanceOf(error, ConnectError);
      assertStandard(error, origin, `Cannot connect to ${origin}`);
      assert(!error.message.includes("secret"));
    }
  }
});

Deno.test("a body that breaks off fails in the same way, decoded or not", async () => {
  for (const fields of ["", "content-encoding: gzip\r\n"]) {
    await using server = peer((wire) => wire.answer(ok("\x1f\x8b\x08\0", fields).slice(0, -1)));
    for (const make of Object.values(CALLERS)) {
      await using client = make(server.origin, STANDARD);
      const error = await fails(bodyOf(client.fetch(server.origin)), "SOCKET_LOST", true);
      assertStandard(error, server.origin, "Cannot read response");
    }
  }
});

Deno.test("what another try would not mend is a TypeError that nobody retries", async () => {
  await using server = peer(always("HTTP/1.1 302 A\r\nlocation: /\r\ncontent-length: 0\r\n\r\n"));
  await using pool = new Pool(server.origin, { ...STANDARD, maxRedirects: 1 });
  for (const [path, code] of [["/", "TOO_MANY_REDIRECTS"], ["/\0", "INVALID_REQUEST"]]) {
    let tries = 0;
    const error = await fails(pRetry(() => (tries++, pool.fetch(path)), { minTimeout: 0 }), code);
    assertEquals([error.name, tries], ["TypeError", 1]);
  }
});

Deno.test("an abort, the other calls and the default keep their errors", async () => {
  const origin = deadOrigin();
  await using standard = new Pool(origin, STANDARD);
  await using detailed = new Pool(origin);
  const signal = AbortSignal.abort();
  assertStrictEquals(await reasonOf(standard.fetch("/", { signal })), signal.reason);
  for (
    const call of [
      () => standard.request("/"),
      () => standard.handle(new Request(origin)),
      () => detailed.fetch("/"),
      () => pipeline().to(detailed).fetch("/"),
    ]
  ) assertEquals((await fails(call(), "CONNECT_FAILED")).name, "ConnectError");
});
