/** What becomes of requests when a server says that it did not act on them, or is leaving. */
import { assert, assertEquals } from "@std/assert";
import { Client, Pool } from "../../../client/mod.ts";
import { proxy } from "../../../pipeline/mod.ts";
import { bodyOf, fails, feed, owned, peer, reasonOf, streamOf } from "../util.ts";
import {
  accept,
  answer,
  DATA,
  END,
  frame,
  GOAWAY,
  h2,
  HEADERS,
  int,
  INTERNAL_ERROR,
  NO_ERROR,
  REFUSED_STREAM,
  RST_STREAM,
  SETTINGS,
  WINDOW_UPDATE,
} from "./frames.ts";

const goAway = (lastId, code = NO_ERROR) => frame(GOAWAY, 0, 0, int(lastId) + int(code));
const post = (body, init?) => ({ method: "POST", body, ...init });

/** Reads a request's body to its end, and gives room for more as it comes. */
async function bodyOn(wire) {
  for (let text = "";;) {
    const { id, flags, payload } = await wire.next(DATA);
    text += payload;
    if (flags & END) return text;
    const room = int(payload.length);
    await wire.send(frame(WINDOW_UPDATE, 0, 0, room) + frame(WINDOW_UPDATE, 0, id, room));
  }
}

Deno.test("after a GOAWAY with an error, what was taken may still be answered", async () => {
  await using server = peer();
  await using pool = owned(new Pool(server.origin, h2));
  const bodies = [1, 2].map(() => bodyOf(pool.request("/", post("x"))));
  const wire = await accept(server);
  await wire.next(DATA).then(() => wire.next(DATA));
  await wire.send(goAway(1, INTERNAL_ERROR));
  const next = await accept(server);
  await next.next(DATA);
  await next.send(answer(1, "moved"));
  await wire.send(answer(1, "finished"));
  assertEquals(await Promise.all(bodies), ["finished", "moved"]);
});

for (const Kind of [Client, Pool]) {
  Deno.test(`${Kind.name}: a server that greets with GOAWAY is dialled again, up to four times`, async () => {
    await using server = peer();
    await using client = owned(new Kind(server.origin, h2));
    const turnAway = async (count) => {
      for (let i = 0; i < count; i++) {
        const wire = await server.accept();
        await wire.take(24);
        await wire.send(frame(SETTINGS, 0, 0) + goAway(0, i % 2 ? INTERNAL_ERROR : NO_ERROR));
        if (i === 2) wire.close();
      }
    };
    await Promise.all([fails(client.request("/"), "CONNECT_FAILED", false), turnAway(4)]);
    const bodies = ["x", streamOf("x")].map((body) => bodyOf(client.request("/", post(body))));
    await turnAway(3);
    const wire = await accept(server);
    await bodyOn(wire).then(() => bodyOn(wire));
    await wire.send(answer(1, "a") + answer(3, "b"));
    assertEquals(await Promise.all(bodies), ["a", "b"]);
  });
}

Deno.test("through a proxy, a streamed POST that GOAWAY left out goes again, whatever its size", async () => {
  for (const chunks of [["a", "b"], Array.from("abcdefgh", (char) => char.repeat(50_000))]) {
    await using server = peer();
    await using pool = owned(new Pool(server.origin, h2));
    const pending = proxy(pool).handle(new Request("http://a/", post(streamOf(...chunks))));
    const wire = await accept(server);
    // All that the window lets through.
    const wanted = Math.min(chunks.join("").length, 65_535);
    for (let size = 0; size < wanted;) size += (await wire.next(DATA)).payload.length;
    await wire.send(goAway(0));
    const next = await accept(server);
    assert(await bodyOn(next) === chunks.join(""));
    await next.send(answer(1, "moved"));
    assertEquals(await bodyOf(pending), "moved");
  }
});

Deno.test("a stream that is refused between two chunks loses neither, though its buffer is reused", async () => {
  await using server = peer();
  await using client = owned(new Client(server.origin, h2));
  const { readable, writable } = new TransformStream();
  const [writer, buffer] = [writable.getWriter(), Uint8Array.of(97)];
  const pending = client.request("/", post(readable));
  writer.write(buffer);
  const wire = await accept(server);
  await wire.next(DATA);
  buffer[0] = 98;
  await wire.send(frame(RST_STREAM, 0, 1, int(REFUSED_STREAM)));
  await wire.next(HEADERS);
  writer.write(buffer).then(() => writer.close());
  assertEquals(await bodyOn(wire), "ab");
  await wire.send(answer(3, "again"));
  assertEquals(await bodyOf(pending), "again");
});

Deno.test("only a bounded start of a stream is kept, in bytes and in chunks", async () => {
  for (const chunks of [Array(3).fill("x".repeat(70_000)), Array(2000).fill("x")]) {
    await using server = peer();
    await using client = owned(new Client(server.origin, h2));
    const failed = fails(client.request("/", post(streamOf(...chunks))), "STREAM_RESET");
    const wire = await accept(server);
    await bodyOn(wire);
    await wire.send(goAway(0));
    await failed;
  }
});

Deno.test("a stream that waits for its second try is cancelled with its call", async () => {
  await using server = peer();
  await using client = owned(new Client(server.origin, h2));
  const [source, leave] = [feed(), new AbortController()];
  source.send("a");
  const failed = reasonOf(client.request("/", post(source.body, { signal: leave.signal })));
  const wire = await accept(server);
  await wire.next(DATA);
  await wire.send(goAway(0));
  await server.accept();
  leave.abort("stop");
  assertEquals([await failed, await source.cancelled], ["stop", "stop"]);
});
