/** One measurement of one client, in a process of its own. It runs on Deno and on Node 24. */
import process from "node:process";

export interface Job {
  /** A key of `CLIENTS`. */
  client: keyof typeof CLIENTS;
  origin: string;
  ca: string;
  pipelining: number;
  /** Where Node finds undici. */
  undici: string;
  /** Milliseconds of small requests. Without it, the job is one download of `/big`. */
  duration?: number;
  /** Whether the small requests of `Agent.fetch` and Deno's `fetch` carry 1 KiB of JSON. */
  post?: boolean;
}

const CONNECTIONS = 50;
const BODY = "hello";

interface Caller {
  /** Resolves with the length of a small body. */
  small(): Promise<number>;
  big?(): Promise<Response>;
}

const viaResponse = (get: (path: string) => Promise<Response>): Caller => ({
  small: async () => (await (await get("/")).text()).length,
  big: () => get("/big"),
});

async function ours({ origin, ca, pipelining }: Job) {
  const { Pool } = await import("../../client/mod.ts");
  return new Pool(origin, { connections: CONNECTIONS, pipelining, caCerts: [ca], proxy: false });
}

async function agent({ ca }: Job) {
  const { Agent } = await import("../../client/mod.ts");
  return new Agent({ connections: CONNECTIONS, caCerts: [ca], proxy: false });
}

const JSON_BODY = JSON.stringify({ text: "x".repeat(1024 - '{"text":""}'.length) });

const initOf = ({ post }: Job): RequestInit | undefined =>
  post
    ? { method: "POST", headers: { "content-type": "application/json" }, body: JSON_BODY }
    : undefined;

const requestTo = (job: Job, path: string) =>
  new Request(job.origin + path, initOf(job) ?? { headers: { accept: "text/plain" } });

async function theirs({ origin, undici, pipelining }: Job) {
  const { Pool } = await import(undici);
  return new Pool(origin, { connections: CONNECTIONS, pipelining });
}

const CLIENTS = {
  async "Pool.request"(job: Job) {
    const pool = await ours(job);
    return viaResponse((path) => pool.request(path));
  },
  "Pool.fetch": async (job: Job) => viaResponse((await ours(job)).fetch),
  async "Agent.fetch"(job: Job) {
    const { fetch } = await agent(job);
    return viaResponse((path) => fetch(job.origin + path, initOf(job)));
  },
  async "Agent.fetch of a Request"(job: Job) {
    const { fetch } = await agent(job);
    return viaResponse((path) => fetch(requestTo(job, path)));
  },
  "Deno's fetch of a Request": (job: Job) => viaResponse((path) => fetch(requestTo(job, path))),
  async "Pool.dispatch"(job: Job): Promise<Caller> {
    const pool = await ours(job);
    const small = () =>
      new Promise<number>((resolve, onError) => {
        let length = 0;
        const onData = (chunk: Uint8Array) => length += chunk.length;
        pool.dispatch({ path: "/" }, { onData, onEnd: () => resolve(length), onError });
      });
    return { small };
  },
  "Deno's fetch"(job: Job) {
    const { origin, ca } = job;
    const init = { client: Deno.createHttpClient({ caCerts: [ca] }) };
    return viaResponse((path) =>
      fetch(origin + path, origin.startsWith("https") ? init : initOf(job))
    );
  },
  async "undici request"(job: Job): Promise<Caller> {
    const pool = await theirs(job);
    // Without `blocking: false`, undici waits for each head before it pipelines the next request.
    const get = () => pool.request({ path: "/", method: "GET", blocking: false });
    return { small: async () => (await (await get()).body.text()).length };
  },
  async "undici dispatch"(job: Job): Promise<Caller> {
    const pool = await theirs(job);
    const small = () =>
      new Promise<number>((resolve, reject) => {
        let length = 0;
        pool.dispatch({ path: "/", method: "GET", blocking: false }, {
          onRequestStart() {},
          onResponseStart() {},
          onResponseData: (_: unknown, chunk: Uint8Array) => length += chunk.length,
          onResponseEnd: () => resolve(length),
          onResponseError: (_: unknown, error: unknown) => reject(error),
        });
      });
    return { small };
  },
};

/** The function that it returns gives the seconds since, and the µs of CPU on all threads. */
function stopwatch() {
  const [start, usage] = [performance.now(), process.cpuUsage()];
  return () => {
    const { user, system } = process.cpuUsage(usage);
    return { seconds: (performance.now() - start) / 1000, cpu: user + system };
  };
}

async function smallRequests(caller: Caller, callers: number, duration: number) {
  const stop = stopwatch();
  let count = 0;
  let running = true;
  setTimeout(() => running = false, duration);
  await Promise.all(Array.from({ length: callers }, async () => {
    for (; running; count++) {
      if (await caller.small() !== BODY.length) throw new Error("Wrong body");
    }
  }));
  const { seconds, cpu } = stop();
  return { "requests/s": count / seconds, "µs of CPU for each request": cpu / count };
}

async function download(caller: Caller) {
  const stop = stopwatch();
  let size = 0;
  for await (const chunk of (await caller.big!()).body!) size += chunk.length;
  if (size !== 2 ** 30) throw new Error(`Got ${size} bytes`);
  const { seconds, cpu } = stop();
  return { "MiB/s": 1024 / seconds, "µs of CPU for each MiB": cpu / 1024 };
}

if (import.meta.main) {
  const job: Job = JSON.parse(process.argv[2]!);
  const caller = await CLIENTS[job.client](job);
  const run = (duration: number) => smallRequests(caller, CONNECTIONS * job.pipelining, duration);
  await run(job.duration ? 1000 : 100);
  console.log(JSON.stringify(await (job.duration ? run(job.duration) : download(caller))));
  process.exit(0);
}
