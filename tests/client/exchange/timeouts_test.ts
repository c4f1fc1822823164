import { assertEquals, assertInstanceOf, assertStringIncludes } from "@std/assert";
import {
  BodyTimeoutError,
  Client,
  ConnectTimeoutError,
  HeadersTimeoutError,
  Pool,
  TotalTimeoutError,
} from "../../../client/mod.ts";
import { always, bodyOf, delay, event, fails, feed, ok, owned, peer, site } from "../util.ts";

const never = () => new Promise(() => {});
const HALF = "HTTP/1.1 200 OK\r\ncontent-length: 9\r\n\r\nhalf";

const CASES = [
  ["connectTimeout", "CONNECT_TIMEOUT", ConnectTimeoutError, "", { connector: never }],
  ["headersTimeout", "HEADERS_TIMEOUT", HeadersTimeoutError, "HTTP/1.1 200 OK\r\n"],
  ["bodyTimeout", "BODY_TIMEOUT", BodyTimeoutError, HALF],
  ["totalTimeout", "TOTAL_TIMEOUT", TotalTimeoutError, HALF],
];

for (const [name, code, Kind, answer, options] of CASES) {
  Deno.test(`${name} holds for a client and for a request`, async () => {
    await using server = peer(always(answer));
    await using strict = owned(new Client(server.origin, { ...options, [name]: 20 }));
    await using lax = owned(new Pool(server.origin, { ...options, [name]: Infinity }));
    for (
      const call of [
        () => strict.request("/"),
        () => lax.request("/", { [name]: 20 }),
        () => lax.fetch("/", { [name]: 20 }),
      ]
    ) {
      const error = await fails(bodyOf(call()), code);
      assertInstanceOf(error, Kind);
      assertStringIncludes(error.message, `20 ms (${name})`);
    }
  });
}

Deno.test("a request can switch each timeout off", async () => {
  await using server = peer(async (wire) => {
    await wire.head();
    await delay(30);
    await wire.send(HALF);
    await delay(30);
    await wire.send("-rest");
  });
  const all = (ms) => Object.fromEntries(CASES.map(([name]) => [name, ms]));
  const connector = (target) => delay(30).then(() => Deno.connect(target));
  await using client = owned(new Client(server.origin, { ...all(1), connector }));
  assertEquals(await bodyOf(client.request("/", all(Infinity))), "half-rest");
});

Deno.test("one request's connectTimeout does not end a dial that another waits for", async () => {
  await using server = peer(always());
  const gate = Promise.withResolvers();
  let dials = 0;
  const connector = (target) => (dials++, gate.promise.then(() => Deno.connect(target)));
  await using client = owned(new Client(server.origin, { connector }));
  const patient = bodyOf(client.request("/"));
  await fails(client.request("/", { connectTimeout: 5 }), "CONNECT_TIMEOUT", false);
  gate.resolve();
  assertEquals([await patient, dials], ["ok", 1]);
});

Deno.test("connectTimeout covers a TLS handshake that never ends", async () => {
  await using server = peer((wire) => wire.rest());
  await using client = new Client(`https://${server.host}`, { connectTimeout: 20 });
  await fails(client.request("/"), "CONNECT_TIMEOUT", false);
});

Deno.test("a server that drips its head or its 1xx does not put off headersTimeout", async () => {
  for (const drop of ["x: y\r\n", "\r\nHTTP/1.1 102 Processing\r\n"]) {
    await using server = peer(async (wire) => {
      await wire.answer("HTTP/1.1 102 Processing\r\n");
      while (true) await wire.send(drop).then(() => delay(2));
    });
    await using client = new Client(server.origin, { headersTimeout: 40 });
    await fails(client.request("/"), "HEADERS_TIMEOUT", true);
  }
});

// Long enough for a busy machine to answer on loopback.
const LIMIT = 400;
const limits = { headersTimeout: LIMIT, bodyTimeout: LIMIT, totalTimeout: 2 * LIMIT };

Deno.test("the caller's own delay counts towards no timeout", async () => {
  await using server = site(async (request) =>
    new Response(await request.text() || new Uint8Array(6 << 20))
  );
  await Promise.all(["http/1.1", "h2"].map(async (protocol) => {
    await using pool = owned(new Pool(server.origin, { ...limits, protocol }));
    const source = feed();
    const slowUpload = bodyOf(pool.request("/", { method: "POST", body: source.body }));
    const slowReader = await pool.request("/");
    await delay(2.2 * LIMIT);
    source.send("late");
    source.end();
    assertEquals([await slowUpload, (await slowReader.bytes()).length], ["late", 6 << 20]);
  }));
});

Deno.test("nor does a caller that blocks the thread while the answer waits", async () => {
  await using server = peer();
  await using client = owned(new Client(server.origin, { headersTimeout: LIMIT }));
  const body = bodyOf(client.request("/"));
  await (await server.accept()).answer();
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, LIMIT + 50);
  assertEquals(await body, "ok");
});

Deno.test("time in the queue counts towards totalTimeout alone", async () => {
  await using server = peer();
  await using pool = owned(new Pool(server.origin, { connections: 1 }));
  const first = pool.request("/");
  const patient = pool.request("/", { headersTimeout: 1, connectTimeout: 1 }).catch(() => {});
  const wire = await server.accept();
  await fails(pool.request("/", { totalTimeout: 30 }), "TOTAL_TIMEOUT", false);
  assertEquals(pool.stats.queued, 1);
  await wire.answer();
  await Promise.all([first, patient]);
});

Deno.test("a server's Keep-Alive hint shortens the rest, and 0 turns reuse off", async () => {
  for (
    const [fields, keepAliveTimeout] of [["keep-alive: max=5, timeout=0\r\n", Infinity], ["", 0]]
  ) {
    await using server = peer(always(ok("ok", fields)));
    await using client = new Client(server.origin, { keepAliveTimeout });
    const gone = event(client, "disconnect");
    await client.request("/");
    assertEquals((await gone).error, undefined);
  }
});
