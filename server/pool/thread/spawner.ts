import { spawnerEntry } from "../../entries.ts";
import type { ThreadBoot } from "../../wire/boot.ts";
import type { StartThread } from "./thread.ts";

/** Starts the thread `id`, or without `boot` kills it. */
export interface SpawnerOrder {
  id: number;
  boot?: ThreadBoot;
}

/** The thread `id` has ended. */
export interface SpawnerNotice {
  id: number;
  error: string | undefined;
}

/**
 * A thread that starts other threads, because a start blocks its caller for about 30 ms. Deno holds
 * the child of a Worker back for half a second, so this is for those that no request waits for.
 * They end with the spawner, which is why it runs none of the app's code.
 */
export class Spawner {
  readonly #threads = new Map<number, (error?: string) => void>();
  #worker: Worker | undefined;
  #lastId = 0;

  readonly start: StartThread = (boot, ended) => {
    const worker = this.#worker ??= this.#open();
    const id = ++this.#lastId;
    const order = (order: SpawnerOrder) => worker.postMessage(order);
    order({ id, boot });
    this.#threads.set(id, ended);
    return { kill: () => order({ id }), forget: () => void this.#threads.delete(id) };
  };

  #open(): Worker {
    const worker = new Worker(spawnerEntry(), { type: "module", name: "bulkhead spawner" });
    worker.onmessage = ({ data }: MessageEvent<SpawnerNotice>) => this.#ended(data);
    worker.onerror = (event) => {
      // Or the error would end this thread too.
      event.preventDefault();
      this.close();
      for (const id of [...this.#threads.keys()]) this.#ended({ id, error: event.message });
    };
    return worker;
  }

  #ended({ id, error }: SpawnerNotice): void {
    const ended = this.#threads.get(id);
    this.#threads.delete(id);
    ended?.(error);
  }

  close(): void {
    this.#worker?.terminate();
    this.#worker = undefined;
  }
}
