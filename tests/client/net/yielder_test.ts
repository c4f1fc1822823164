/** A peer that is always ahead of the client: its socket never makes a read or a write wait. */
import { assert, assertEquals } from "@std/assert";
import { Client } from "../../../client/mod.ts";
import { DATA, END, frame, head, HEADERS, SETTINGS } from "../http2/frames.ts";
import { bytesOf, HOST, owned, reasonOf } from "../util.ts";

const MIB = 2 ** 20;
const SIZE = 32 * MIB;
const PIECE = "x".repeat(16384);

/** `reply` gets each write, and returns the texts that are then there to be read. */
function instant(reply: (written: Uint8Array) => string[], options = {}) {
  const inbox: Uint8Array[] = [];
  const moved = { bytes: 0 };
  const encoded = new Map<string, Uint8Array>();
  let closed = false;
  let wake = () => {};
  const socket = {
    async read(buffer) {
      while (inbox.length === 0 && !closed) await new Promise((resolve) => wake = resolve);
      if (closed) return null;
      const piece = inbox[0].subarray(0, buffer.length);
      buffer.set(piece);
      if (!(inbox[0] = inbox[0].subarray(piece.length)).length) inbox.shift();
      moved.bytes += piece.length;
      return piece.length;
    },
    write(bytes) {
      moved.bytes += bytes.length;
      for (const text of reply(bytes)) {
        if (!encoded.has(text)) encoded.set(text, bytesOf(text));
        inbox.push(encoded.get(text));
      }
      wake();
      return Promise.resolve(bytes.length);
    },
    close: () => (closed = true, wake()),
    ref() {},
    unref() {},
  };
  const connector = () => Promise.resolve(socket);
  const client = owned(new Client(`http://${HOST}`, { connector, proxy: false, ...options }));
  return Object.assign(client, { moved });
}

/** Aborts at the event loop's next turn. */
function soon(controller: AbortController) {
  setImmediate(() => controller.abort("stop"));
}

Deno.test("a download that never waits lets the event loop turn", async () => {
  await using client = instant(() => [
    `HTTP/1.1 200 OK\r\ncontent-length: ${SIZE}\r\n\r\n`,
    ...Array(SIZE / PIECE.length).fill(PIECE),
  ]);
  const controller = new AbortController();
  const response = await client.request("/", { signal: controller.signal });
  soon(controller);
  assertEquals(await reasonOf(response.body.pipeTo(new WritableStream())), "stop");
  assert(client.moved.bytes < 4 * MIB, `${client.moved.bytes} bytes came first`);
});

Deno.test("an upload that never waits lets the event loop turn", async () => {
  const controller = new AbortController();
  await using client = instant(() => {
    if (client.moved.bytes < 1000) soon(controller);
    return [];
  });
  const init = { method: "PUT", body: new Uint8Array(SIZE), signal: controller.signal };
  assertEquals(await reasonOf(client.request("/", init)), "stop");
  assert(client.moved.bytes < 4 * MIB, `${client.moved.bytes} bytes went first`);
});

Deno.test("an HTTP/2 body that never waits does not pile up ahead of its head", async () => {
  const WINDOW_UPDATE = 8;
  const data = frame(DATA, 0, 1, PIECE);
  let left = SIZE / PIECE.length;
  let window = 0;
  let greeted = false;
  await using client = instant((bytes) => {
    const texts = greeted ? [] : [frame(SETTINGS, 0, 0) + frame(SETTINGS, 1, 0)];
    const view = new DataView(bytes.buffer, bytes.byteOffset);
    for (let at = greeted ? 0 : 24; at < bytes.length; at += 9 + (view.getUint32(at) >>> 8)) {
      const [type, id] = [bytes[at + 3], view.getUint32(at + 5)];
      if (type === HEADERS) texts.push(head(1)), window = 2 * MIB;
      if (type === WINDOW_UPDATE && id === 1) window += view.getUint32(at + 9);
    }
    greeted = true;
    for (; left > 0 && window >= PIECE.length; window -= PIECE.length) {
      texts.push(--left > 0 ? data : frame(DATA, END, 1, PIECE));
    }
    return texts;
  }, { protocol: "h2" });
  const response = await client.request("/");
  assert(client.moved.bytes < 4 * MIB, `${client.moved.bytes} bytes came first`);
  assertEquals((await response.bytes()).length, SIZE);
});
