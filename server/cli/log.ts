import { printable } from "../../pipeline/layers/observe/access_log.ts";
import { describe } from "../wire/log.ts";
import { failureText, fileProblem, oneLine } from "./failure.ts";

type Level = "debug" | "info" | "warn" | "error";

const encoder = new TextEncoder();

/** The runner's log: the console, or a file. Writing to it never throws. */
export class Log {
  format: "text" | "json";
  readonly #verbose: boolean;
  readonly #path: string | undefined;
  #file: Deno.FsFile | undefined;
  #failing = false;

  constructor(path: string | undefined, format: Log["format"], verbose: boolean) {
    this.format = format;
    this.#verbose = verbose;
    this.#path = path;
    if (path) this.#file = openLog(path);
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

  readonly write = (line: string, isFault = false): void => {
    try {
      if (!this.#file) return isFault ? console.error(line) : console.log(line);
      let bytes = encoder.encode(`${line}\n`);
      while (bytes.length > 0) bytes = bytes.subarray(this.#file.writeSync(bytes));
      this.#failing = false;
    } catch (error) {
      if (!this.#file) return;
      if (!this.#failing) console.error(`Cannot write to ${this.#path}: ${fileProblem(error)}`);
      this.#failing = true;
      console.error(line);
    }
  };

  /** For a file that has been rotated. */
  reopen(): void {
    if (!this.#path) return;
    try {
      const file = openLog(this.#path);
      this.#file?.close();
      this.#file = file;
    } catch (error) {
      this.error(failureText(error));
    }
  }
}

function openLog(path: string): Deno.FsFile {
  // `--log app.ts` is a forgotten value, and appending to the app would spoil it.
  if (/\.([cm]?[jt]s|[jt]sx)$/.test(path)) {
    throw new TypeError(`Invalid --log: ${path} looks like a module; give the log's own file`);
  }
  try {
    return Deno.openSync(path, { append: true, create: true });
  } catch (error) {
    throw new Error(`Cannot open ${path} (--log): ${fileProblem(error)}`);
  }
}
