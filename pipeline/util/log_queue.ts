/**
 * Logging that never blocks its thread. `console.log` waits for a full pipe or a slow disk, and on a
 * listener every request waits with it. Here lines queue behind one asynchronous write.
 */

/** Where a queue's bytes go. `Deno.stdout` and a `Deno.FsFile` are such. */
export interface LogSink {
  write(bytes: Uint8Array): Promise<number>;
}

/** About 40,000 lines of an access log: some seconds of a stall at full speed. */
const MOST_CHARACTERS = 4 * 2 ** 20;
/** What a line counts for at least: a shorter one costs as much to hold. */
const LEAST_CHARACTERS = 32;
/** A sink that has taken nothing for this long is not waited for. */
const STALL_MS = 1000;
/** No larger than a pipe, so that a slow reader is seen to make progress. */
const MOST_BYTES_A_WRITE = 2 ** 16;

let dropped = 0;

/** How many lines this thread's logs have dropped, because their sinks were too slow or failed. */
export function droppedLogLines(): number {
  return dropped;
}

export interface LogQueueOptions {
  /** Given the count of a gap, once there is room again. It should write a line that says so. */
  onGap(count: number): void;
  /** Given the lines of a write that failed. Without it they count as dropped. */
  onError?(error: unknown, lines: string[]): void;
}

export class LogQueue {
  readonly #sink: LogSink;
  readonly #options: LogQueueOptions;
  #lines: string[] = [];
  #characters = 0;
  #gap = 0;
  #writing: Promise<void> | undefined;
  #progressAt = 0;

  constructor(sink: LogSink, options: LogQueueOptions) {
    this.#sink = sink;
    this.#options = options;
  }

  get isIdle(): boolean {
    return !this.#writing;
  }

  get isStalled(): boolean {
    return !this.isIdle && performance.now() - this.#progressAt >= STALL_MS;
  }

  /** `line` has no line break at its end. */
  write(line: string): void {
    if (this.#characters >= MOST_CHARACTERS) return void (this.#gap++, dropped++);
    this.#lines.push(line);
    this.#characters += Math.max(line.length + 1, LEAST_CHARACTERS);
    this.#writing ??= this.#drain();
  }

  /** Removes the lines that no write has begun on, and returns them. */
  take(): string[] {
    this.#characters = 0;
    return this.#lines.splice(0);
  }

  /** Resolves when all is written, when the sink has stalled, or after `limit` milliseconds. */
  async flush(limit = 5 * STALL_MS): Promise<void> {
    const end = performance.now() + limit;
    while (this.#writing && !this.isStalled && performance.now() < end) {
      const { promise, resolve } = Promise.withResolvers<void>();
      const timer = setTimeout(resolve, STALL_MS / 10);
      await Promise.race([this.#writing, promise]);
      clearTimeout(timer);
    }
  }

  async #drain(): Promise<void> {
    do {
      const lines = this.take();
      await this.#send(new TextEncoder().encode(`${lines.join("\n")}\n`)).catch((error) => {
        if (this.#options.onError) this.#options.onError(error, lines);
        else dropped += lines.length;
      });
      if (this.#gap > 0 && this.#characters < MOST_CHARACTERS) {
        this.#options.onGap(this.#gap);
        this.#gap = 0;
      }
    } while (this.#lines.length > 0);
    this.#writing = undefined;
  }

  async #send(bytes: Uint8Array): Promise<void> {
    while (bytes.length > 0) {
      this.#progressAt = performance.now();
      // Ending at a line break keeps another writer's output out of the middle of a line.
      const end = bytes.lastIndexOf(10, MOST_BYTES_A_WRITE - 1) + 1 || bytes.length;
      bytes = bytes.subarray(await this.#sink.write(bytes.subarray(0, end)));
    }
  }
}

export function gapMessage(count: number): string {
  return `Dropped ${count} log lines, because the log was not being read or written fast enough`;
}
