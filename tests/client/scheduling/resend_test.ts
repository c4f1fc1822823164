/** Reuse and pipelining: what is sent again, and what never is. */
import { assertEquals, assertStrictEquals } from "@std/assert";
import { Client, Pool } from "../../../client/mod.ts";
import { bodyOf, fails, ok, owned, peer, reasonOf, streamOf, until } from "../util.ts";

/** A client whose connection has served one request. */
async function warm(server, client) {
  const first = client.request("/warm");
  const wire = await server.accept();
  await wire.answer();
  await first;
  return wire;
}

/** Shows that nothing else is on its way, by being the next to arrive on a new connection. */
async function nothingWasResent(server, client) {
  const probe = client.request("/probe");
  const wire = await server.accept();
  assertEquals(await wire.path(), "/probe");
  await wire.send(ok());
  await probe;
}

for (const Kind of [Client, Pool]) {
  Deno.test(`${Kind.name}: a repeatable request is sent again when a reused socket closes under it`, async () => {
    const inits = [{}, { method: "PUT", body: "x" }, { method: "PUT", body: new Blob(["x"]) }, {
      method: "POST",
      body: "x",
      idempotent: true,
    }];
    for (const init of inits) {
      await using server = peer();
      await using client = owned(new Kind(server.origin));
      const wire = await warm(server, client);
      const body = bodyOf(client.fetch("/", init));
      const head = await wire.head();
      wire.close();
      const next = await server.accept();
      assertEquals(await next.head(), head);
      if (init.body) assertEquals(await next.take(1), "x");
      await next.send(ok("second"));
      assertEquals(await body, "second");
    }
  });

  Deno.test(`${Kind.name}: no other request is`, async () => {
    const cases = [
      [{ method: "POST", body: "x" }, ""],
      [{ method: "PATCH" }, ""],
      [{ idempotent: false }, ""],
      [{ method: "PUT", body: streamOf("x") }, ""],
      [{}, "H"],
    ];
    for (const [init, answer] of cases) {
      await using server = peer();
      await using client = owned(new Kind(server.origin));
      const wire = await warm(server, client);
      const failed = fails(client.request("/", init), "SOCKET_LOST", true);
      await wire.answer(answer);
      wire.close();
      await failed;
      await nothingWasResent(server, client);
    }
  });

  Deno.test(`${Kind.name}: a request is sent again once, not twice`, async () => {
    await using server = peer();
    await using client = owned(new Kind(server.origin));
    const wire = await warm(server, client);
    const failed = fails(client.request("/"), "SOCKET_LOST", true);
    await wire.head();
    wire.close();
    const next = await server.accept();
    await next.head();
    next.close();
    await failed;
    await nothingWasResent(server, client);
  });
}

Deno.test("pipelined requests go out together, and each gets its own response", async () => {
  await using server = peer();
  await using client = owned(new Client(server.origin, { pipelining: 3 }));
  const bodies = ["/1", "/2", "/3", "/4"].map((path) => bodyOf(client.request(path)));
  const wire = await server.accept();
  assertEquals([await wire.path(), await wire.path(), await wire.path()], ["/1", "/2", "/3"]);
  assertEquals([client.stats.running, client.stats.queued], [3, 1]);
  await wire.send(ok("a") + ok("b") + ok("c"));
  await wire.answer(ok("d"));
  assertEquals(await Promise.all(bodies), ["a", "b", "c", "d"]);
});

Deno.test("a POST shares the line with nothing, so no neighbour's abort can repeat it", async () => {
  await using server = peer();
  await using client = owned(new Client(server.origin, { pipelining: 9 }));
  const abort = new AbortController();
  const before = reasonOf(client.request("/before", { signal: abort.signal }));
  const post = bodyOf(client.request("/post", { method: "POST" }));
  const after = bodyOf(client.request("/after"));
  const wire = await server.accept();
  await wire.head();
  abort.abort();
  assertStrictEquals(await before, abort.signal.reason);
  assertEquals(await wire.rest(), "");
  const next = await server.accept();
  assertEquals([await next.path(), client.stats.running], ["/post", 1]);
  await next.send(ok("posted"));
  await next.answer();
  assertEquals([await post, await after], ["posted", "ok"]);
});

Deno.test("an abort in the middle of the line costs its neighbours nothing", async () => {
  await using server = peer();
  await using client = owned(new Client(server.origin, { pipelining: 3 }));
  const abort = new AbortController();
  const first = bodyOf(client.request("/1"));
  const second = reasonOf(client.request("/2", { signal: abort.signal }));
  const third = bodyOf(client.request("/3"));
  const wire = await server.accept();
  for (const _ of [1, 2, 3]) await wire.head();
  abort.abort();
  await second;
  await wire.send(ok("a") + ok("b") + ok("c"));
  assertEquals([await first, await third, client.stats.connected], ["a", "c", 1]);
});

Deno.test("requests behind a Connection: close move to a new connection, however often", async () => {
  await using server = peer(async (wire) => {
    await wire.send(ok(await wire.path(), "Connection: Close\r\n"));
    await wire.rest();
  });
  await using client = owned(new Client(server.origin, { pipelining: 5 }));
  const paths = ["/1", "/2", "/3", "/4", "/5"];
  assertEquals(await Promise.all(paths.map((path) => bodyOf(client.request(path)))), paths);
});

Deno.test("a connection that the server closes at rest is not used again", async () => {
  await using server = peer();
  await using client = owned(new Client(server.origin));
  for (const farewell of ["", "HTTP/1.1 408 Timeout\r\n\r\n"]) {
    const wire = await warm(server, client);
    if (farewell) await wire.send(farewell);
    else wire.close();
    await until(() => client.state === "idle");
  }
  await nothingWasResent(server, client);
});
