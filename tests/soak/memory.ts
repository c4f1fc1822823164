/** What this isolate and this process hold, and a leak of each kind to try the measure on. */
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { setTimeout as delay } from "node:timers/promises";
import v8 from "node:v8";
import vm from "node:vm";

/** How long the `node:http` app keeps an idle connection, in milliseconds. */
export const NODE_KEEP_ALIVE = 200;

let gc;
let libc;

function glibc() {
  return (libc ??= Deno.dlopen("libc.so.6", {
    mallinfo2: { parameters: [], result: { struct: Array(10).fill("usize") } },
    malloc: { parameters: ["usize"], result: "pointer" },
  })).symbols;
}

/** The bytes of this isolate's live objects, without compiled code, which grows long after a start. */
export async function collectedHeap() {
  if (!gc) v8.setFlagsFromString("--expose-gc");
  gc ??= vm.runInNewContext("gc");
  // What a finalizer lets go of is freed by the collection after it.
  for (let round = 0; round < 2; round++) {
    gc();
    await delay(5);
  }
  gc();
  return v8.getHeapSpaceStatistics()
    .filter(({ space_name }) => !/^(code|trusted)_/.test(space_name))
    .reduce((sum, { space_used_size }) => sum + space_used_size, 0);
}

/** The bytes that malloc has handed out and not had back: Deno's own, and those of all buffers. */
export function mallocated() {
  const [, , , , mapped, , , inArenas] = new BigUint64Array(glibc().mallinfo2().buffer);
  return Number(mapped + inArenas);
}

/**
 * Deno keeps up to 8 MiB of freed `node:net` read buffers on each thread that frees them, and a pool
 * that is still filling looks like a leak. With this flag only the thread that reads has one.
 */
export const ONE_READ_POOL = { DENO_V8_FLAGS: "--no-concurrent-array-buffer-sweeping" };

/** Fills this thread's pool, through a unix socket at `path`. */
export async function fillReadPool(path) {
  const server = createServer((socket) => socket.end(new Uint8Array(32 << 20))).listen(path);
  await once(server, "listening");
  const chunks = [];
  await once(connect(path).on("data", (chunk) => chunks.push(chunk)), "close");
  await once(server.close(), "close");
}

let leaked = null;

/** With their overhead, each loses 96 bytes for good. */
export const LEAKS = {
  heap: () => leaked = [leaked, 0, 0, 0, 0, 0].slice(),
  native: () => glibc().malloc(88),
};

/** Whether the soak has asked for a leak in this place. */
export const isPlanted = (place) => Deno.env.get("SOAK_PLANT").split(",").includes(place);
