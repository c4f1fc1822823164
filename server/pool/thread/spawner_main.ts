/** The entry of a Spawner's thread. */
import { startNodeThread } from "./node_thread.ts";
import type { SpawnerNotice, SpawnerOrder } from "./spawner.ts";
import type { Thread } from "./thread.ts";

const scope = globalThis as unknown as { postMessage(notice: SpawnerNotice): void };
const threads = new Map<number, Thread>();

addEventListener("message", (event) => {
  const { id, boot } = (event as MessageEvent<SpawnerOrder>).data;
  if (!boot) return threads.get(id)?.kill();
  const ended = (error?: string) => {
    threads.delete(id);
    scope.postMessage({ id, error });
  };
  try {
    threads.set(id, startNodeThread(boot, ended));
  } catch (error) {
    ended((error as Error).message);
  }
});
