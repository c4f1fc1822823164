import { delay } from "@std/async/delay";
import { Redis, type RedisOptions } from "ioredis";
import { createClient } from "redis";

/** A redis-server of this test's own, and clients of it. */
export async function redis() {
  const dir = await Deno.makeTempDir();
  const probe = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const { port } = probe.addr;
  probe.close();
  let child: Deno.ChildProcess | undefined;
  const closers: (() => unknown)[] = [];

  async function start(): Promise<void> {
    const args = ["--bind", "127.0.0.1", "--port", `${port}`, "--save", "", "--dir", dir];
    child = new Deno.Command("redis-server", { args, stdout: "piped" }).spawn();
    let log = "";
    for await (const chunk of child.stdout.values({ preventCancel: true })) {
      if ((log += new TextDecoder().decode(chunk)).includes("Ready to accept")) return;
    }
    throw new Error(`redis-server did not start:\n${log}`);
  }

  async function stop(): Promise<void> {
    child?.kill("SIGKILL");
    await child?.status;
    await child?.stdout.cancel();
    child = undefined;
  }

  await start();
  return {
    url: `redis://127.0.0.1:${port}`,
    start,
    stop,
    signal: (name: Deno.Signal) => child!.kill(name),
    async connect(reconnectStrategy: number | false = 10) {
      const socket = { host: "127.0.0.1", port, reconnectStrategy };
      const client = await createClient({ socket }).on("error", () => {}).connect();
      closers.push(() => client.isOpen && client.destroy());
      return client;
    },
    /** Not awaited, as its users do not. */
    ioredis(options: Omit<RedisOptions, "replyMapping"> = {}) {
      const client = new Redis({ host: "127.0.0.1", port, retryStrategy: () => 10, ...options });
      closers.push(() => client.disconnect());
      return client.on("error", () => {});
    },
    async [Symbol.asyncDispose]() {
      for (const close of closers) close();
      await stop();
      await Deno.remove(dir, { recursive: true });
    },
  };
}

export async function until(holds: () => boolean | Promise<boolean>): Promise<void> {
  const limit = Date.now() + 20_000;
  while (!await holds()) {
    if (Date.now() > limit) throw new Error(`Never true: ${holds}`);
    await delay(5);
  }
}

// A busy machine must not look like an outage.
export const patient = { timeout: 20_000 };
// The client's wait before it reconnects cannot be cancelled, and may outlast a test.
export const outage = { sanitizeOps: false, sanitizeResources: false };
