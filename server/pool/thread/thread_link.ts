import { Fifo } from "../../../pipeline/util/fifo.ts";
import { workerEntry } from "../../entries.ts";
import { LOADER, locks, type ThreadBoot, type WorkerSettings } from "../../wire/boot.ts";
import { encodeFront, type Frame, FrameReader, padding } from "../../wire/frames/frame.ts";
import type { SharedQueue } from "../../wire/shared_memory/shared_queue.ts";
import type { WorkerLink } from "../backend.ts";
import { giveBack, takeRing } from "./ring_cache.ts";

/** One Web Worker, and the two rings that lead to it and from it. */
export class ThreadLink implements WorkerLink {
  readonly reader = new FrameReader();
  readonly #queue: SharedQueue;
  readonly #seat: number;
  readonly #worker: Worker;
  readonly #inbox = takeRing();
  readonly #outbox = takeRing();
  /** What the inbox had no room for. Credit bounds it. */
  readonly #backlog = new Fifo<{ rest: Uint8Array }>();
  readonly #forgotten = new AbortController();
  #locked = false;
  /** Once it is set, the rings may be another Worker's. */
  #ended = false;

  constructor(
    queue: SharedQueue,
    seat: number,
    settings: WorkerSettings,
    exited: (reason: string) => void,
  ) {
    this.#queue = queue;
    this.#seat = seat;
    queue.open(seat);
    const worker = this.#worker = startWorker(settings);
    const lock = `bulkhead.${crypto.randomUUID()}`;
    worker.onmessage = ({ data }) => {
      if (data !== lock) return;
      this.#locked = true;
      const ended = () => {
        exited("it closed itself");
        this.#ended = true;
        giveBack(this.#inbox);
        giveBack(this.#outbox);
      };
      locks().request(lock, { signal: this.#forgotten.signal }, () => {}).then(ended, () => {});
      if (queue.isStopped(seat)) worker.terminate();
    };
    worker.onerror = (event) => {
      // Or the error would end this thread too.
      event.preventDefault();
      if (!this.#locked) exited(event.message);
    };
    const [inbox, outbox] = [this.#inbox.buffer, this.#outbox.buffer];
    const boot: ThreadBoot = { settings, queue: queue.buffer, inbox, outbox, seat, lock };
    worker.postMessage(boot);
  }

  get idle(): boolean {
    return this.#queue.isIdle(this.#seat);
  }

  get pulse(): number {
    return this.#queue.pulse(this.#seat);
  }

  get running(): number {
    return this.#queue.running(this.#seat);
  }

  send(frame: Frame): void {
    if (this.#ended) return;
    this.#write(encodeFront(frame));
    if (frame.bytes.length > 0) {
      this.#write(frame.bytes);
      this.#write(padding(frame.bytes));
    }
    this.#queue.wakeup(this.#seat).ring();
  }

  #write(bytes: Uint8Array): void {
    const sent = this.#backlog.size > 0 ? 0 : this.#inbox.write(bytes);
    if (sent === bytes.length) return;
    this.#backlog.push({ rest: new Uint8Array(bytes.subarray(sent)) });
  }

  /** Moves what the Worker wrote to `reader`, and the backlog to the Worker. */
  pump(): void {
    if (this.#ended) return;
    this.#outbox.read(this.reader);
    let moved = 0;
    for (let first; (first = this.#backlog.first); this.#backlog.shift()) {
      const sent = this.#inbox.write(first.rest);
      moved += sent;
      first.rest = first.rest.subarray(sent);
      if (first.rest.length > 0) break;
    }
    if (moved > 0) this.#queue.wakeup(this.#seat).ring();
  }

  stop(): void {
    this.#queue.stop(this.#seat);
    // Before it holds its lock, its end could not be seen.
    if (this.#locked) this.#worker.terminate();
  }

  /** Stops waiting for the thread to end. */
  forget(): void {
    this.#queue.stop(this.#seat);
    this.#worker.onmessage = null;
    this.#worker.terminate();
    this.#forgotten.abort();
  }
}

function startWorker({ app, permissions }: WorkerSettings): Worker {
  const options: WorkerOptions = { type: "module", name: "bulkhead" };
  if (!permissions) return new Worker(workerEntry(), options);
  // Only imports that are written out are allowed without the Worker's own right to read.
  const source = `import ${JSON.stringify(workerEntry())};
    globalThis[Symbol.for("${LOADER}")] = () => import(${JSON.stringify(app)});`;
  const url = `data:text/javascript,${encodeURIComponent(source)}`;
  return new Worker(url, { ...options, deno: { permissions } } as WorkerOptions);
}
