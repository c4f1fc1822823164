/** The server is a process of its own here, because the fault to catch is a crash in native code. */
import { assertEquals } from "@std/assert";
import * as h2 from "../../../client/http2/frames.ts";
import { LOCAL, project, serving } from "./util.ts";
import { FULL_RUN_ONLY } from "../../support/matrix.ts";

/** glibc then overwrites memory as it is freed, so that a later use crashes every time. */
const POISON = { MALLOC_PERTURB_: "165", GLIBC_TUNABLES: "glibc.malloc.tcache_count=0" };

const frame = (type: number, flags: number, id: number, payload = "") =>
  h2.frameHeader(type, flags, id, payload.length) + payload;
const PREFACE = "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + frame(h2.SETTINGS, 0, 0);
/** In HPACK: the method, `http`, `/` and the host `x`. */
const get = (id: number) =>
  frame(h2.HEADERS, h2.END_HEADERS | h2.END_STREAM, id, "\x82\x86\x84\x01\x01x");
const post = (id: number) => frame(h2.HEADERS, h2.END_HEADERS, id, "\x83\x86\x84\x01\x01x");
const goAway = (code: h2.ErrorCode) => frame(h2.GOAWAY, 0, 0, h2.uint32(0) + h2.errorCode(code));
const reset = (id: number, code: h2.ErrorCode = "CANCEL") =>
  frame(h2.RST_STREAM, 0, id, h2.errorCode(code));
const lastData = (id: number) => frame(h2.DATA, h2.END_STREAM, id, "up");
const ping = frame(h2.PING, 0, 0, "12345678");

/** Sends `first`, and `last` once a body has begun. Resolves with all that came until the close. */
async function converse(url: string, first: string, last: string) {
  using connection = await Deno.connect({ hostname: "127.0.0.1", port: +new URL(url).port });
  const send = (text: string) => connection.write(Uint8Array.from(text, (c) => c.charCodeAt(0)));
  const buffer = new Uint8Array(4096);
  let heard = "";
  async function hear() {
    const count = await connection.read(buffer).catch(() => null);
    heard += String.fromCharCode(...buffer.subarray(0, count ?? 0));
    return count !== null;
  }
  await send(PREFACE + first);
  while (!heard.includes("begun") && await hear());
  await send(last);
  while (await hear());
  return heard;
}

const ENDINGS = {
  "GOAWAY when idle": [get(1), goAway("NO_ERROR")],
  "GOAWAY with frames after it": [get(1), goAway("NO_ERROR") + ping + goAway("NO_ERROR")],
  "GOAWAY with an error": [get(1), goAway("INTERNAL_ERROR") + ping],
  "GOAWAY with an error during a request": [post(1), goAway("INTERNAL_ERROR") + ping],
  "GOAWAY, then a reset of the last request": [post(1), goAway("NO_ERROR") + reset(1) + ping],
  "a request, its reset and GOAWAY": [get(1), post(3) + reset(3) + goAway("NO_ERROR")],
  "a reset without an error, before the answer": [
    post(1) + lastData(1) + reset(1, "NO_ERROR") + get(3),
    goAway("NO_ERROR"),
  ],
  "GOAWAY, then a request": [get(1), goAway("NO_ERROR") + get(3) + ping],
  "a malformed frame": [post(1), frame(h2.WINDOW_UPDATE, 0, 0, h2.uint32(0)) + ping],
};

const APP = `export default (request) => new Response(ReadableStream.from(async function* () {
  yield "begun";
  if (request.method === "POST") yield " with " + await request.text();
}()).pipeThrough(new TextEncoderStream()));`;

Deno.test('adapter "node" outlives every end of an HTTP/2 connection', FULL_RUN_ONLY, async (t) => {
  await using files = await project({
    "bulkhead.config.ts": `export default { app: "app.ts", adapter: "node" };`,
    "app.ts": APP,
  });
  const start = () => serving([...LOCAL, "--workers=2"], { ...files, env: POISON });

  for (const [name, [first, last]] of Object.entries(ENDINGS)) {
    await t.step(name, async () => {
      await using cli = await start();
      await converse(cli.url, first, last);
      assertEquals([await cli.text().catch(String), await cli.stop()], ["begun", 0]);
      assertEquals(cli.said.stderr, "");
    });
  }

  await t.step("a request under way at GOAWAY gets its whole answer", async () => {
    await using cli = await start();
    const heard = await converse(cli.url, post(1), goAway("NO_ERROR") + lastData(1));
    assertEquals([heard.includes(" with up"), await cli.stop()], [true, 0]);
  });
});
