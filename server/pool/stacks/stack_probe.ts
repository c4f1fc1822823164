import { frame, Kind, type Send } from "../../wire/frames/frame.ts";
import { describe } from "../../wire/log.ts";
import type { WorkerLink } from "../backend.ts";

const HINT = "; --stacks (stacks: true) would show the code that holds its thread";

/**
 * Adds to a log line what one Worker is running. A Worker that answers a ping is only waiting, and
 * has no stack, so the inspector is opened for none but those that are blocked.
 */
export class StackProbe {
  readonly #link: WorkerLink;
  readonly #send: Send;
  readonly #isEnabled: boolean;
  #owesPong = false;
  /** The requests of a shared Worker that expire together share one reading. */
  #reading: Promise<string> | undefined;

  constructor(link: WorkerLink, send: Send, isEnabled: boolean) {
    this.#link = link;
    this.#send = send;
    this.#isEnabled = isEnabled;
  }

  /** Called shortly before a deadline. */
  ping(): void {
    if (!this.#owesPong) this.#send(frame(Kind.Ping));
    this.#owesPong = true;
  }

  pong(): void {
    this.#owesPong = false;
  }

  /** Logs the line of a missed deadline: at once, unless there is a stack to wait for. */
  explain(line: string, log: (text: string) => void): void {
    if (!this.#owesPong) log(line);
    else if (!this.#isEnabled) log(line + HINT);
    else this.#read().then((stack) => log(line + stack));
  }

  /** Logs the line only if the Worker turns out to be running code. */
  explainIfRunning(line: string, log: (text: string) => void): void {
    if (this.#isEnabled) this.#read().then((stack) => stack && log(line + stack));
  }

  #read(): Promise<string> {
    return this.#reading ??= this.#link.stack().then(
      (frames) => frames && describe(`\n${frames}`),
      (error) => `; its stack cannot be read: ${describe(error.message)}`,
    ).finally(() => this.#reading = undefined);
  }
}
