import type { Ledger } from "../ledger.ts";
import { Timer } from "../timer.ts";
import type { Backend } from "./channel.ts";
import type { Exchange } from "./exchange.ts";
import { checkDescriptors } from "./launch.ts";
import { Member, type MemberEvents, type MemberState } from "./member.ts";
import type { PoolOptions } from "./options.ts";

/** `new Worker` blocks this thread, so requests get a turn between two starts. */
const PAUSE_MS = 2;
const COLD_MS = 500;
const MAX_WARNINGS = 100;
const FIRST_BACKOFF_MS = 100;
const LAST_BACKOFF_MS = 5000;
/** A Worker takes six. Growth leaves the rest to connections. */
const DESCRIPTORS = { first: 16, more: 64 };

export interface CrewEvents {
  readonly exchanges: Ledger<Exchange>;
  /** `min` Workers have loaded the app. */
  warmed(): void;
  failed(error: Error): void;
  /** There is no Worker, and none is about to come. */
  broken(): void;
}

/** Decides how many Workers there are. */
export class Crew implements MemberEvents {
  readonly members = new Set<Member>();
  readonly exchanges: Ledger<Exchange>;
  crashes = 0;
  /** Whether too many threads are written off for more to start. */
  capped = false;
  readonly #options: PoolOptions;
  readonly #backend: Backend<Exchange>;
  readonly #events: CrewEvents;
  readonly #growth = new Timer();
  readonly #warned = new Set<string>();
  readonly #sweep = new Timer();
  /** Each Worker's pulse at the last sweep. */
  #swept = new Map<Member, number>();
  #held = new Set<Member>();
  #demand = 0;
  #starts = 0;
  #loads = 0;
  #loadedAt = 0;
  #loadFails = false;
  #backoff = 0;
  #notBefore = 0;
  #closing: PromiseWithResolvers<void> | undefined;

  constructor(options: PoolOptions, backend: Backend<Exchange>, events: CrewEvents) {
    this.#options = options;
    this.#backend = backend;
    this.#events = events;
    this.exchanges = events.exchanges;
    this.#plan();
  }

  count(state: MemberState): number {
    let count = 0;
    for (const member of this.members) if (member.state === state) count++;
    return count;
  }

  get warm(): boolean {
    return this.#loads >= this.#options.min;
  }

  /** Whether no Worker is loading the app, or still running it cold. */
  isSettled(now: number): boolean {
    return now - this.#loadedAt > COLD_MS && this.count("starting") === 0;
  }

  /** Whether a request would wait in vain. */
  get broken(): boolean {
    if (!this.#loadFails && !this.capped) return false;
    return this.count("serving") === 0 && (this.#loadFails || this.count("starting") === 0);
  }

  /**
   * Looks at the Workers while there is work. `queued` counts requests that wait because the
   * Workers are slow. Returns whether to look again soon, whatever the requests do.
   */
  review(now: number, queued: number): boolean {
    let serving = 0;
    let unsure = false;
    for (const member of this.members) {
      if (member.state !== "serving") continue;
      serving++;
      const held = member.heldFor(now);
      if (held >= 2 * this.#backend.pace.start) this.#held.add(member);
      else {
        this.#held.delete(member);
        unsure ||= !member.channel.idle;
      }
      // Something that a finished request left behind is blocking it.
      if (member.load === 0 && held > Math.max(this.#options.timeout, 1000)) member.retire();
    }
    // At most a doubling at a time: by then the queue may have gone.
    this.#demand = Math.min(queued, Math.max(serving, 2), this.#backend.pace.atOnce);
    if (this.#demand > 0 || this.#held.size > 0) this.#plan();
    return unsure;
  }

  get #wantsMore(): boolean {
    const { min, max, spare, settings } = this.#options;
    const starting = this.count("starting");
    const active = starting + this.count("serving");
    // A retiring shared Worker may hold streams for hours, and must not keep its successor out.
    const places = (settings.shared ? 2 * max : max) - this.members.size + this.count("stuck");
    if (this.#closing || this.capped || active >= max || places <= 0) return false;
    if (this.#loadFails && starting > 0) return false;
    return active < min || active - this.#held.size < spare || starting < this.#demand;
  }

  #plan(): void {
    if (this.#growth.armed || !this.#wantsMore) return;
    this.#growth.set(this.#notBefore - performance.now(), () => {
      if (this.#wantsMore && performance.now() >= this.#notBefore) this.#start();
      this.#plan();
    });
  }

  #start(): void {
    const options = this.#options;
    try {
      const needed = this.members.size < options.min ? DESCRIPTORS.first : DESCRIPTORS.more;
      checkDescriptors(options.settings.app, needed);
      this.members.add(new Member(++this.#starts, this.#backend, options, this));
      this.#notBefore = performance.now() + PAUSE_MS;
    } catch (cause) {
      this.#failStart(new Error(`Cannot start a Worker: ${(cause as Error).message}`, { cause }));
    }
  }

  failed(why: string): void {
    const error = new Error(`Cannot load ${this.#options.settings.app}: ${why}`);
    // The app's own stack is in the message, and this thread's says nothing.
    error.stack = `Error: ${error.message}`;
    this.#failStart(error);
  }

  #failStart(error: Error): void {
    this.#loadFails = true;
    this.#backOff();
    this.#events.failed(error);
    if (this.broken) this.#events.broken();
  }

  warn(text: string): void {
    if (this.#warned.has(text) || this.#warned.size >= MAX_WARNINGS) return;
    this.#warned.add(text);
    this.#options.logger.warn(text);
  }

  crashed(unprompted: boolean): void {
    this.crashes++;
    if (unprompted) this.#backOff();
  }

  #backOff(): void {
    const now = performance.now();
    const calm = now - this.#notBefore > 2 * LAST_BACKOFF_MS;
    this.#backoff = Math.min(calm ? 0 : this.#backoff * 2, LAST_BACKOFF_MS) || FIRST_BACKOFF_MS;
    this.#notBefore = now + this.#backoff;
  }

  changed(member: Member): void {
    this.#held.delete(member);
    if (member.state === "gone") this.members.delete(member);
    if (member.state === "serving") {
      this.#loadFails = false;
      this.#loadedAt = performance.now();
      if (++this.#loads === this.#options.min) this.#events.warmed();
      this.#planSweep();
    }
    if (member.state === "stuck") {
      const count = `${this.count("stuck")} of ${this.#options.maxWrittenOff} (maxWrittenOff)`;
      this.#options.logger.error(`A thread that never yields is written off: ${count}`);
    }
    this.capped = this.count("stuck") >= this.#options.maxWrittenOff;
    if (this.broken) this.#events.broken();
    if (this.members.size === this.count("stuck")) this.#closing?.resolve();
    this.#plan();
  }

  #planSweep(): void {
    const { min, spare, idleTimeout } = this.#options;
    const serving = () => [...this.members].filter(({ state }) => state === "serving");
    if (this.#sweep.armed || this.#closing || serving().length <= Math.max(min, spare)) return;
    this.#swept = new Map(serving().map((member) => [member, member.channel.pulse]));
    this.#sweep.set(idleTimeout, () => {
      this.#backend.sync();
      const all = serving();
      const full = all.filter(({ room }) => room <= 0).length;
      const unused = all.filter((m) => m.load === 0 && this.#swept.get(m) === m.channel.pulse);
      this.#held = new Set(all.filter((member) => this.#held.has(member) && member.room <= 0));
      const excess = Math.max(all.length - Math.max(min, full + spare), 0);
      for (const member of unused.reverse().slice(0, excess)) member.retire();
      this.#planSweep();
    });
  }

  /** Ends every Worker: when it is free, or at once. Resolves when only written-off threads are left. */
  close(how: "retire" | "stop"): Promise<void> {
    this.#closing ??= Promise.withResolvers();
    this.#growth.clear();
    this.#sweep.clear();
    for (const member of this.members) member[how]();
    if (this.members.size === this.count("stuck")) this.#closing.resolve();
    return this.#closing.promise;
  }
}
