/** What subprocesses use. Each tells the listener, which may not be allowed to read /proc. */
import { Timer } from "../../../pipeline/util/timer.ts";
import { type Frame, frame, Kind, MAX_VALUE, type Send } from "../../wire/frames/frame.ts";

/** The policy compares readings that are 100 ms apart. */
const INTERVAL_MS = { busy: 25, idle: 1000 };
/** A process that uses less of a core than this is idle. */
const IDLE_SHARE = 0.05;

/** In a subprocess: reports often while it works, and seldom at rest. */
export class UsageReporter {
  readonly #send: Send;
  readonly #timer = new Timer();
  #interval = Infinity;
  #reported = 0;

  constructor(send: Send) {
    this.#send = send;
  }

  /** There is work for the process. */
  wake(): void {
    if (this.#interval !== INTERVAL_MS.busy) this.#plan(INTERVAL_MS.busy);
  }

  #plan(interval: number): void {
    this.#timer.set(this.#interval = interval, () => {
      const { user, system } = process.cpuUsage();
      const value = Math.min(user + system - this.#reported, MAX_VALUE);
      this.#reported += value;
      this.#send(frame(Kind.Usage, Math.round(Deno.memoryUsage().rss / 1024), { value }));
      this.#plan(value / 1000 < interval * IDLE_SHARE ? INTERVAL_MS.idle : INTERVAL_MS.busy);
    });
  }
}

/** A report, as milliseconds of CPU since the last one and resident bytes now. */
export function readUsage({ id, value }: Frame): { cpu: number; memory: number } {
  return { cpu: value / 1000, memory: id * 1024 };
}
