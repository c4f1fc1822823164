/**
 * Tells the soak what an isolate holds. Each imports this as `probe.ts?ROLE`. A process's main thread
 * answers on a unix socket, for itself and for the threads that it asks over a BroadcastChannel.
 */
import { setTimeout as delay } from "node:timers/promises";
import { collectedHeap, fillReadPool, mallocated } from "./memory.ts";

const PATIENCE_MS = 20_000;

const role = new URL(import.meta.url).search.slice(1);
const folder = Deno.env.get("SOAK_FOLDER");
const id = crypto.randomUUID();
const report = async () => ({ id, role, heap: await collectedHeap() });

if (role === "listener" || role === "relay") answerSoak();
else {
  const channel = new BroadcastChannel("soak");
  channel.onmessage = async ({ data }) => data === "ask" && channel.postMessage(await report());
}

if (role === "Worker") Deno.writeTextFileSync(`${folder}/starts`, ".", { append: true });

// Threads that run none of the app's code, such as the one that starts spares.
if (role === "listener") {
  globalThis.Worker = class extends Worker {
    constructor(entry, options) {
      const modules = [new URL("?helper", import.meta.url), entry];
      const source = modules.map((url) => `import ${JSON.stringify(String(url))};`).join("");
      super(`data:text/javascript,${encodeURIComponent(source)}`, options);
    }
  };
}

async function answerSoak() {
  const listener = Deno.listen({ transport: "unix", path: `${folder}/${Deno.pid}` });
  listener.unref();
  let filled;
  for await (const socket of listener) {
    await (filled ??= fillReadPool(`${folder}/${id}`));
    const isolates = [...await askThreads(), await report()];
    await Response.json({ isolates, native: mallocated() }).body.pipeTo(socket.writable);
  }
}

/** The reports of this process's other isolates. It waits for one from each of Deno's threads. */
async function askThreads() {
  const reports = [];
  // Opened only now: Deno does not get past a preloaded module that holds one.
  const channel = new BroadcastChannel("soak");
  channel.onmessage = ({ data }) => reports.push(data);
  channel.postMessage("ask");
  // Counted anew each time, since one may have been on its way out.
  const limit = Date.now() + PATIENCE_MS;
  while (reports.length < countThreads() && Date.now() < limit) await delay(10);
  channel.close();
  return reports.length < countThreads() ? [...reports, { role: "silent" }] : reports;
}

function countThreads() {
  return [...Deno.readDirSync("/proc/self/task")].filter(({ name }) => {
    try {
      return Deno.readTextFileSync(`/proc/self/task/${name}/comm`).startsWith("worker-");
    } catch {
      return false;
    }
  }).length;
}
