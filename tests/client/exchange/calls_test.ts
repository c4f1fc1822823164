/** One suite over every class and both protocols. */
import { assert, assertEquals, assertStrictEquals } from "@std/assert";
import { Agent, BalancedPool, Client, Pool } from "../../../client/mod.ts";
import {
  bodyOf,
  bytesOf,
  endless,
  event,
  fails,
  feed,
  mirror,
  owned,
  reasonOf,
  site,
  streamOf,
  textOf,
} from "../util.ts";

const KINDS = {
  Client: (origin, options) => new Client(origin, options),
  Pool: (origin, options) => new Pool(origin, options),
  Agent: (_, options) => new Agent(options),
  BalancedPool: (origin, options) => new BalancedPool([origin], options),
};

function suite(name: string, handler, test): void {
  Deno.test(name, async (t) => {
    for (const [kind, make] of Object.entries(KINDS)) {
      for (const protocol of ["http/1.1", "h2"]) {
        await t.step(`${kind} ${protocol}`, async () => {
          const shared = {};
          await using server = site((request) => handler(request, shared));
          await using client = owned(make(server.origin, { protocol }));
          await test(client, server.origin, shared);
        });
      }
    }
  });
}

const echo = (request: Request) => new Response(request.body);
const flood = (_: Request, shared) => new Response((shared.source = endless()).body);

suite("request sends what it is given, and no more", mirror, async (client, origin) => {
  const init = { method: "PUT", headers: { "X-One": "1" }, body: "héllo" };
  for (const args of [[`${origin}/a?b=c#d`, init], [new Request(`${origin}/a?b=c`, init)]]) {
    const { headers: { host: _, ...headers }, ...seen } = await (await client.request(...args))
      .json();
    assertEquals(seen, { method: "PUT", url: `${origin}/a?b=c`, body: "héllo" });
    assertEquals(headers, {
      "x-one": "1",
      "content-type": "text/plain;charset=UTF-8",
      "content-length": "6",
    });
  }
});

suite("fetch and request take every kind of body", mirror, async (client, origin) => {
  const form = new FormData();
  form.set("field", new File(["abc"], "a.txt"));
  const bytes = bytesOf("xabcx");
  for (const call of [client.fetch, client.request.bind(client)]) {
    const send = async (body) => await (await call(origin, { method: "POST", body })).json();
    const same = [
      "abc",
      bytes.subarray(1, 4),
      bytes.buffer.slice(1, 4),
      new DataView(bytes.buffer, 1, 3),
      new Blob(["abc"]),
    ];
    for (const body of same) {
      const seen = await send(body);
      assertEquals([seen.body, seen.headers["content-length"]], ["abc", "3"]);
    }
    assertEquals((await send(streamOf("a", "", "bc"))).body, "abc");
    assertEquals((await send(new URLSearchParams({ a: "b c" }))).body, "a=b+c");
    assertEquals((await send("y".repeat(700_000))).body.length, 700_000);
    const { body, headers } = await send(form);
    assertEquals(headers["content-length"], String(body.length));
    const parsed = await new Response(body, { headers }).formData();
    assertEquals(await parsed.get("field").text(), "abc");
  }
});

suite("bodies stream both ways at once", echo, async (client, origin) => {
  const upload = feed();
  upload.send("first");
  const response = await client.request(origin, { method: "POST", body: upload.body });
  const reader = response.body.getReader();
  assertEquals(textOf((await reader.read()).value), "first");
  upload.send("second");
  assertEquals(textOf((await reader.read()).value), "second");
  upload.end();
  assert((await reader.read()).done);
});

suite(
  "a reader that stops holds the server back, and one that leaves cancels it",
  flood,
  async (client, origin, shared) => {
    const response = await client.request(origin);
    assert(await shared.source.stalled() < 64 * 1024 * 1024);
    await response.body.cancel();
    await shared.source.cancelled;
  },
);

suite("dispatch pauses, resumes and aborts", flood, async (client, origin, shared) => {
  const paused = Promise.withResolvers();
  const failed = Promise.withResolvers();
  const reason = new Error("enough");
  let chunks = 0;
  client.dispatch({ origin, path: "/" }, {
    onData(_, controller) {
      if (++chunks === 1) controller.pause(), paused.resolve(controller);
      if (chunks === 5) controller.abort(reason);
    },
    onError: failed.resolve,
  });
  const controller = await paused.promise;
  await shared.source.stalled();
  assertEquals([chunks, controller.paused], [1, true]);
  controller.resume();
  assertStrictEquals(await failed.promise, reason);
  await shared.source.cancelled;
  assertEquals(chunks, 5);
});

suite(
  "dispatch returns false when it is full, and drain follows",
  mirror,
  async (client, origin) => {
    const ends = [];
    const send = () => {
      const { promise, resolve, reject } = Promise.withResolvers();
      ends.push(promise);
      return client.dispatch({ origin, path: "/" }, { onEnd: resolve, onError: reject });
    };
    while (send()) assert(ends.length < 100);
    assertEquals((await event(client, "drain")).origin, origin);
    assertEquals(client.stats.queued, 0);
    await Promise.all(ends);
  },
);

suite("stream writes the body into a destination", echo, async (client, origin) => {
  const seen = [];
  const sink = () =>
    new WritableStream({
      write: (chunk) => void seen.push(textOf(chunk)),
      close: () => void seen.push("|"),
    });
  const init = { method: "POST", body: "abc" };
  assertEquals((await client.stream(origin, sink(), init)).status, 200);
  await client.stream(origin, (response) => (seen.push(response.status), sink()), init);
  assertEquals(seen.join(""), "abc|200abc|");
  const full = new Error("disk full");
  const broken = new WritableStream({ write: () => Promise.reject(full) });
  assertStrictEquals(await reasonOf(client.stream(origin, broken, init)), full);
  await fails(client.stream(origin, init), "INVALID_REQUEST");
});

suite("pipeline is a pair for pipeThrough", echo, async (client, origin) => {
  const pair = client.pipeline(origin);
  assertEquals(await new Response(streamOf("a", "b", "c").pipeThrough(pair)).text(), "abc");
  assertEquals((await pair.response).status, 200);
  await client.close();
  const source = feed();
  source.send("x");
  await fails(
    new Response(source.body.pipeThrough(client.pipeline(origin))).text(),
    "CLIENT_DESTROYED",
  );
  await source.cancelled;
});

suite("handle is bound, so Deno.serve can forward through it", echo, async (client, origin) => {
  if (client instanceof Agent) {
    const request = new Request(origin, { method: "PUT", body: "abc" });
    return assertEquals(await bodyOf((0, client.handle)(request)), "abc");
  }
  await using front = site(client.handle);
  const body = "z".repeat(500_000);
  assertEquals(await bodyOf(fetch(front.origin, { method: "POST", body })), body);
});
