/**
 * How much memory the client needs to move 1 GiB to or from a consumer that is slower than its
 * producer. It fails above 64 MiB. Each measurement is a process that runs nothing but the client.
 *
 * `deno run -A bench/load/client_memory.ts [words of a title] [--rounds=1]`
 */
import { delay } from "@std/async/delay";
import { Pool } from "../../client/mod.ts";
import { measure } from "./client_measure.ts";
import { compare } from "./report.ts";

const MIB = 2 ** 20;
const BOUND = 64;

function source(size: number): ReadableStream<Uint8Array> {
  const chunk = new Uint8Array(64 * 1024).fill(1);
  return new ReadableStream({
    pull: (controller) =>
      (size -= chunk.length) < 0 ? controller.close() : controller.enqueue(chunk),
  });
}

/** Counts the bytes, and rests for 2 ms after each mebibyte. */
async function consume(body: ReadableStream<Uint8Array>): Promise<number> {
  let size = 0;
  for await (const { length } of body) {
    if ((size += length) % MIB < length) await delay(2);
  }
  return size;
}

async function extraMemory(origin: string, protocol: string, direction: string): Promise<number> {
  await using pool = new Pool(origin, { protocol: protocol as "h2", proxy: false });
  const move = async (size: number) => {
    // With a length: `Deno.serve` is very slow to read a backlog of chunks, whoever sends them.
    const headers = { "content-length": String(size) };
    const moved = direction === "download"
      ? await consume((await pool.request(`/${size}`)).body!)
      : await (await pool.request("/", { method: "PUT", headers, body: source(size) })).json();
    if (moved !== size) throw new Error(`Moved ${moved} bytes of ${size}`);
  };
  await move(MIB);
  const before = Deno.memoryUsage().rss;
  let peak = before;
  const timer = setInterval(() => peak = Math.max(peak, Deno.memoryUsage().rss), 5);
  await move(1024 * MIB);
  clearInterval(timer);
  return (peak - before) / MIB;
}

if (Deno.args[0] === "--client") {
  console.log(String(await extraMemory(...Deno.args.slice(1) as [string, string, string])));
} else {
  await using server = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    async (request) =>
      request.body
        ? Response.json(await consume(request.body))
        : new Response(source(Number(new URL(request.url).pathname.slice(1)))),
  );
  const client = [Deno.execPath(), "run", "-A", import.meta.filename!, "--client"];
  const origin = `http://127.0.0.1:${server.addr.port}`;
  for (const protocol of ["http/1.1", "h2"]) {
    for (const direction of ["download", "upload"]) {
      let extra = 0;
      const run = async () => {
        const measured = await measure<number>([...client, origin, protocol, direction]);
        extra = Math.max(extra, measured);
        return measured;
      };
      await compare({
        title: `1 GiB ${direction}, ${protocol}, slow consumer`,
        unit: "MiB of extra memory",
        contestants: { Pool: run },
        rounds: 1,
      });
      if (extra <= BOUND) continue;
      console.error(`  That is over ${BOUND} MiB.`);
      Deno.exitCode = 1;
    }
  }
}
