import { delay } from "@std/async/delay";
import { ENDLESS } from "../server/apps/endless.ts";
import { isPlanted, LEAKS } from "./memory.ts";
import { checksum, payload } from "./payload.ts";
import "./probe.ts?Worker";

const leaks = [isPlanted("worker") && LEAKS.heap, isPlanted("native") && LEAKS.native];

const never = () => new Promise(() => {});
const fail = () => {
  throw new Error("planned");
};

async function* pieces(bytes, last = () => {}) {
  for (let at = 0; at < bytes.length; at += 40_000) yield bytes.slice(at, at + 40_000);
  last();
}

const RUNAWAYS = {
  ...ENDLESS,
  async syscalls() {
    await delay(1);
    for (;;) Deno.statSync(".");
  },
};

export default async (request) => {
  for (const leak of leaks) if (leak) leak();
  const [, , , kind, id, size] = request.url.split("/");
  if (kind === "runaway") return await RUNAWAYS[id]();
  if (kind === "echo") return new Response(request.body, { headers: { "x-id": id } });
  if (kind === "throw") fail();
  if (kind === "exit") Deno.exit(1);
  if (kind === "timer") return setTimeout(fail), never();
  if (kind === "stray") return Promise.resolve().then(fail), never();

  const headers = { "x-id": id, "x-sum": checksum(await request.bytes()) };
  const bytes = payload(Number(id) + 1, Number(size));
  if (kind === "late") setTimeout(fail, 5);
  if (kind === "block") Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 30);
  if (kind === "wait") await delay(20);
  if (kind === "midway") return new Response(ReadableStream.from(pieces(bytes, fail)), { headers });
  return new Response(kind === "stream" ? ReadableStream.from(pieces(bytes)) : bytes, { headers });
};
