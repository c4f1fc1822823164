import { printable } from "../../../pipeline/layers/observe/access_log.ts";
import { gapMessage, LogQueue } from "../../../pipeline/util/log_queue.ts";
import {
  flushConsole,
  onConsoleGap,
  queuedConsole,
} from "../../../pipeline/util/queued_console.ts";
import { describe } from "../../wire/log.ts";
import { failureText, fileProblem, oneLine } from "../failure.ts";
import type { LogFile } from "./log_file.ts";

type Level = "debug" | "info" | "warn" | "error";

/** The runner's log: the console, or a file. Writing to it never throws and never blocks. */
export class Log {
  format: "text" | "json";
  readonly #verbose: boolean;
  readonly #file: LogFile | undefined;
  readonly #fileQueue: LogQueue | undefined;
  #lastProblem = "";

  constructor(file: LogFile | undefined, format: Log["format"], verbose: boolean) {
    this.format = format;
    this.#verbose = verbose;
    this.#file = file;
    const onGap = (count: number) => this.warn(gapMessage(count));
    onConsoleGap(onGap);
    this.#fileQueue = file && new LogQueue(file, { onGap, onError: this.#divert });
  }

  readonly debug = (message: string): void =>
    this.#verbose ? this.#entry("debug", message) : undefined;
  readonly info = (message: string): void => this.#entry("info", message);
  readonly warn = (message: string): void => this.#entry("warn", message);
  readonly error = (message: string): void => this.#entry("error", message);

  /** A failure of the runner's own steps, as this log would put it. */
  explain(error: unknown): string {
    return this.#verbose ? describe(failureText(error)) : oneLine(error);
  }

  #entry(level: Level, message: unknown): void {
    const time = new Date().toISOString();
    const text = describe(message);
    const line = this.format === "json"
      ? printable(JSON.stringify({ time, level, message: text }))
      : `${time} ${level} ${text}`;
    this.write(line, level === "warn" || level === "error");
  }

  readonly write = (line: string, isFault = false): void =>
    this.#fileQueue ? this.#fileQueue.write(line) : this.print(line, isFault);

  /** Writes to the console, also when the log is a file. */
  print(text: string, isFault = false): void {
    queuedConsole[isFault ? "error" : "log"](text);
  }

  /** Lines that the file did not take go to stderr, after one line that says why. */
  readonly #divert = (error: unknown, lines: string[]): void => {
    const problem = `Cannot write to ${this.#file!.path}: ${fileProblem(error)}`;
    if (problem !== this.#lastProblem) this.print(this.#lastProblem = problem, true);
    for (const line of lines) this.print(line, true);
  };

  /** For a file that has been rotated. */
  async reopen(): Promise<void> {
    this.#lastProblem = "";
    await this.#file?.reopen().catch((error) => this.error(failureText(error)));
  }

  /** Resolves when all is written, or when it is plain that nobody reads. */
  async flush(): Promise<void> {
    await this.#fileQueue?.flush();
    await flushConsole();
  }
}
