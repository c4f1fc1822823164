import { brotliCompressSync, deflateSync, gzipSync, zstdCompressSync } from "node:zlib";
import { assertEquals } from "@std/assert";
import * as fc from "fast-check";
import { Pool } from "../../../client/mod.ts";
import { pipeline } from "../../../pipeline/mod.ts";
import { bodyOf, bytesOf, delay, fails, ok, peer, seeded, textOf } from "../util.ts";

const ENCODERS = {
  gzip: gzipSync,
  deflate: deflateSync,
  br: brotliCompressSync,
  zstd: zstdCompressSync,
};

/** Decodes `pieces`. The pause between them lets a decoder finish before the next one comes. */
async function decoded(name: string, pieces: string[]): Promise<string> {
  const body = ReadableStream.from(async function* () {
    for (const piece of pieces) yield (await delay(0), bytesOf(piece));
  }());
  const headers = { "content-encoding": name };
  return await bodyOf(pipeline().to(() => new Response(body, { headers })).fetch("http://a/"));
}

for (const [name, encode] of Object.entries(ENCODERS)) {
  Deno.test(`bytes after ${name} are passed over, wherever the body is split`, async () => {
    const parts = name === "gzip" || name === "zstd" ? ["abc", "", "d".repeat(70_000)] : ["abc"];
    const body = parts.map((part) => textOf(encode(part))).join("") + "\r\n\0more";
    for (let at = 0; at < body.length; at++) {
      assertEquals(await decoded(name, [body.slice(0, at), body.slice(at)]), parts.join(""));
    }
  });

  Deno.test(`a connection that is lost after the end of ${name} is still an error`, async () => {
    const answer = ok(`${textOf(encode("abc"))}more`, `content-encoding: ${name}\r\n`);
    await using server = peer((wire) => wire.answer(answer.slice(0, -1)));
    await using pool = new Pool(server.origin);
    await fails(bodyOf(pool.fetch("/")), "SOCKET_LOST");
  });
}

Deno.test("gzip that is cut or changed within a member never reads as something else", async () => {
  const text = "some text ".repeat(30);
  const body = textOf(gzipSync(text));
  for (let at = 1; at < body.length; at++) {
    await fails(decoded("gzip", [body.slice(0, at)]), "DECODING_FAILED");
    await fails(decoded("gzip", [body, body.slice(0, Math.max(3, at))]), "DECODING_FAILED");
  }
  const change = fc.tuple(fc.nat(body.length - 1), fc.nat(255));
  await fc.assert(
    fc.asyncProperty(change, async ([at, byte]) => {
      const changed = body.slice(0, at) + String.fromCharCode(byte) + body.slice(at + 1);
      const result = await decoded("gzip", [changed]).catch((error) => error.code);
      return result === text || result === "DECODING_FAILED";
    }),
    seeded(60),
  );
});
