// Does what the query says on any path, and answers with its Worker's name.
import { delay } from "@std/async/delay";
import { bindings } from "../../../server/mod.ts";

const { note, gate } = bindings();
const worker = crypto.randomUUID();
const kept = [];

function burn(ms) {
  // By CPU time, so that a busy machine does not make a block look shorter.
  const used = () => process.threadCpuUsage().user + process.threadCpuUsage().system;
  for (const until = used() + ms * 1000; used() < until;);
}

const sleep = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);

const SCHEDULERS = {
  timer: (run) => setTimeout(run),
  immediate: (run) => setImmediate(run),
  microtask: (run) => queueMicrotask(run),
  tick: (run) => process.nextTick(run),
  file: (run) => process.getBuiltinModule("node:fs").stat(".", run),
};

export default async function (request, context) {
  const query = Object.fromEntries(new URL(request.url).searchParams);
  if (query.socket) {
    const { socket, response } = Deno.upgradeWebSocket(request);
    socket.onmessage = ({ data }) => (burn(Number(data)), socket.send(worker));
    return response;
  }
  if (query.burn) burn(Number(query.burn));
  if (query.sleep) sleep(Number(query.sleep));
  if (query.until) { while (!existsSync(query.until)) sleep(5); }
  if (query.later) {
    await delay(1);
    burn(Number(query.later));
    await delay(1);
  }
  for (const [name, schedule] of Object.entries(SCHEDULERS)) {
    if (query[name]) await new Promise((done) => schedule(() => done(burn(Number(query[name])))));
  }
  if (query.steps) {
    for (let step = 0; step < query.steps; step++) await delay(0).then(() => burn(0));
  }
  if (query.keep && kept.length === 0) kept.push(new Uint8Array(query.keep * 2 ** 20).fill(1));
  if (query.crash) Deno.exit(1);
  if (query.wait) {
    await note([query.wait, worker]);
    await Promise.race([gate(query.gate ?? "go"), aborted(context.signal)]);
  }
  if (!query.stream) return new Response(worker, { status: Number(query.status ?? 200) });
  return new Response(ReadableStream.from(async function* () {
    yield new TextEncoder().encode(worker);
    await Promise.race([gate("go"), aborted(context.signal)]);
    burn(Number(query.stream));
  }()));
}

const aborted = (signal) => new Promise((resolve) => signal.addEventListener("abort", resolve));
const { existsSync } = process.getBuiltinModule("node:fs");
