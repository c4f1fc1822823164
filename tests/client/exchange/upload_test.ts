import {
  assert,
  assertEquals,
  assertMatch,
  assertStrictEquals,
  assertStringIncludes,
} from "@std/assert";
import { Client } from "../../../client/mod.ts";
import {
  always,
  bodyOf,
  deadOrigin,
  endless,
  fails,
  feed,
  ok,
  owned,
  peer,
  reasonOf,
  streamOf,
} from "../util.ts";

const post = (body, headers = {}) => ({ method: "POST", body, headers });

Deno.test("a stream goes in chunks, unless it has a Content-Length", async () => {
  await using server = peer();
  await using client = owned(new Client(server.origin));
  const chunked = client.request("/", {
    ...post(streamOf("ab", "", "c")),
    trailers: () => ({ sum: "3" }),
  });
  const wire = await server.accept();
  assertStringIncludes(await wire.head(), "transfer-encoding: chunked");
  assertEquals(await wire.answer(), "2\r\nab\r\n1\r\nc\r\n0\r\nsum: 3\r\n\r\n");
  await chunked;
  for (const call of [client.fetch, client.request.bind(client)]) {
    const sized = call("/", post(streamOf("ab", "c"), { "content-length": "3" }));
    const head = await wire.head();
    assert(head.includes("content-length: 3") && !head.includes("chunked"), head);
    assertEquals(await wire.take(3), "abc");
    await wire.send(ok());
    await sized;
  }
});

Deno.test("a body that is not as long as it says never looks whole to the server", async () => {
  await using server = peer();
  await using client = owned(new Client(server.origin));
  for (const chunks of [["ab"], ["abcd"], ["abc", "d"]]) {
    const failed = fails(
      client.request("/", post(streamOf(...chunks), { "content-length": "3" })),
      "INVALID_REQUEST",
      true,
    );
    const wire = await server.accept();
    await wire.head();
    assert((await wire.rest()).length < 3);
    assertMatch((await failed).message, /Content-Length (is|of) 3/);
  }
  await fails(
    client.request("/", post("abcd", { "content-length": "3" })),
    "INVALID_REQUEST",
    false,
  );
});

Deno.test("a source that fails, or yields no bytes, cuts the request off", async () => {
  await using server = peer();
  await using client = owned(new Client(server.origin));
  const source = feed();
  const failed = reasonOf(client.request("/", post(source.body)));
  const wire = await server.accept();
  await wire.head();
  const error = new Error("disk");
  source.fail(error);
  assertStrictEquals(await failed, error);
  assertEquals(await wire.rest(), "");
  await fails(client.request("/", post(ReadableStream.from(["text"]))), "INVALID_REQUEST");
});

Deno.test("a stream that was never sent is left for another try", async () => {
  await using client = new Client(deadOrigin());
  const body = streamOf("abc");
  await fails(client.request("/", post(body)), "CONNECT_FAILED", false);
  assertEquals(await new Response(body).text(), "abc");
});

for (const closes of [false, true]) {
  Deno.test(`a 413 during an upload is the answer, if the server ${closes ? "closes" : "stops reading"}`, async () => {
    await using server = peer();
    await using client = owned(new Client(server.origin));
    for (const streamed of [true, false]) {
      const source = endless();
      const pending = client.request("/", post(streamed ? source.body : new Uint8Array(32 << 20)));
      const wire = await server.accept();
      await wire.head();
      if (streamed) assert(await source.stalled() < 64 << 20);
      await wire.send("HTTP/1.1 413 Too Large\r\ncontent-length: 3\r\n\r\nbig");
      if (closes) wire.close();
      const response = await pending;
      assertEquals([response.status, await response.text(), client.stats.connected], [
        413,
        "big",
        0,
      ]);
      if (streamed) await source.cancelled;
    }
  });
}

Deno.test("an early success does not stop the upload", async () => {
  await using server = peer();
  await using client = owned(new Client(server.origin));
  const source = feed();
  const body = bodyOf(client.request("/", post(source.body)));
  const wire = await server.accept();
  await wire.answer();
  assertEquals(await body, "ok");
  source.send("late");
  source.end();
  assertEquals(await wire.head(), "4\r\nlate\r\n0\r\n\r\n");
  const next = bodyOf(client.request("/"));
  await wire.answer(ok("same socket"));
  assertEquals(await next, "same socket");
});

Deno.test("Expect holds the body until a 100, and for good after a refusal", async () => {
  await using server = peer();
  await using client = owned(new Client(server.origin, { continueTimeout: Infinity }));
  const init = post("abc", { expect: "100-continue" });
  const accepted = client.request("/", init);
  const wire = await server.accept();
  await wire.answer("HTTP/1.1 100 Continue\r\n\r\n");
  assertEquals(await wire.take(3), "abc");
  await wire.send(ok());
  await accepted;
  const refused = client.request("/", init);
  await wire.answer("HTTP/1.1 401 No\r\ncontent-length: 0\r\n\r\n");
  assertEquals([(await refused).status, await wire.rest()], [401, ""]);
});

Deno.test("Expect does not wait long for a server that ignores it", async () => {
  await using server = peer(async (wire) => (await wire.head(), wire.send(ok(await wire.take(3)))));
  await using client = new Client(server.origin, { continueTimeout: 5 });
  assertEquals(await bodyOf(client.request("/", post("abc", { expect: "100-continue" }))), "abc");
});

Deno.test("what could split a request is refused before anything is dialled", async () => {
  await using server = peer(always());
  await using client = new Client(server.origin);
  for (const char of ["\r", "\n", "\0"]) {
    const bad = `a${char}b`;
    const calls = [[`/${bad}`], [`${server.origin}/${bad}`], ["/", { method: bad }], ["/", {
      headers: { [bad]: "v" },
    }], ["/", { headers: [["n", bad]] }]];
    for (const args of calls) {
      for (
        const pending of [client.request(...args), client.fetch(...args)].map((p) =>
          fails(p, "INVALID_REQUEST", false)
        )
      ) {
        assertEquals((await pending).origin, server.origin);
      }
    }
    await fails(client.upgrade("/", bad), "INVALID_REQUEST");
    await fails(client.connect(`${bad}:1`), "INVALID_REQUEST");
    await fails(
      new Promise((_, onError) => client.dispatch({ path: `/${bad}` }, { onError })),
      "INVALID_REQUEST",
    );
  }
  const headers = [
    { "content-length": "-1" },
    { "transfer-encoding": "gzip" },
    { a: "\u010a" },
    { a: undefined },
    [["host", "a"], ["Host", "b"]],
    "a: b",
  ];
  for (const one of headers) await fails(client.request("/", { headers: one }), "INVALID_REQUEST");
  for (const url of ["http://other.test/", "ftp://a/"]) {
    await fails(client.request(url), "INVALID_REQUEST");
    await fails(client.fetch(url), "INVALID_REQUEST");
  }
  assertEquals(client.state, "idle");
});

Deno.test("a path is escaped only where it must be, and stays on the origin", async () => {
  await using server = peer(async (wire) => {
    while (true) await wire.send(ok(await wire.path()));
  });
  await using client = new Client(server.origin);
  for (const call of [client.fetch, client.request.bind(client)]) {
    assertEquals(await bodyOf(call("/a b/é?q=%20#x")), "/a%20b/%C3%A9?q=%20");
    assertEquals(await bodyOf(call("//other.test/a")), "//other.test/a");
  }
  assertEquals(await bodyOf(client.request("*", { method: "OPTIONS" })), "*");
});
