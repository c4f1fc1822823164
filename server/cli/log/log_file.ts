import type { LogSink } from "../../../pipeline/util/log_queue.ts";
import { fileProblem } from "../failure.ts";
import { libc } from "../process/libc.ts";

const APPEND = { append: true, create: true };

/** `--log app.ts` is a forgotten value, and appending to the app would spoil it. */
export function checkLogPath(path: string): string {
  if (!/\.([cm]?[jt]s|[jt]sx)$/.test(path)) return path;
  throw new TypeError(`Invalid --log: ${path} looks like a module; give the log's own file`);
}

/** The file of `--log`, which may be moved away and opened anew. */
export class LogFile implements LogSink {
  readonly path: string;
  readonly #holdsOutput: boolean;
  #file: Deno.FsFile;
  #writing: Promise<unknown> = Promise.resolve();

  /** `holdsOutput` says that this process's stdout and stderr are the same file, as a daemon's are. */
  constructor(path: string, holdsOutput: boolean) {
    this.path = checkLogPath(path);
    this.#holdsOutput = holdsOutput;
    try {
      this.#file = Deno.openSync(path, APPEND);
    } catch (error) {
      throw this.#cannotOpen(error);
    }
  }

  write(bytes: Uint8Array): Promise<number> {
    return this.#writing = this.#file.write(bytes);
  }

  /** If it rejects, the old file stays in use. */
  async reopen(): Promise<void> {
    try {
      const fresh = await Deno.open(this.path, APPEND);
      const old = this.#file;
      this.#file = fresh;
      const close = () => old.close();
      this.#writing.then(close, close);
      if (this.#holdsOutput) await redirectOutput(this.path);
    } catch (error) {
      throw this.#cannotOpen(error);
    }
  }

  #cannotOpen(error: unknown): Error {
    return new Error(`Cannot open ${this.path} (--log): ${fileProblem(error)}`);
  }
}

/** Points descriptors 1 and 2 at the file, for every thread, and for subprocesses yet to start. */
async function redirectOutput(path: string): Promise<void> {
  const calls = libc();
  if (!calls) throw new Error("the app's own output cannot follow it without --allow-ffi");
  const file = await process.getBuiltinModule("node:fs/promises").open(path, "a");
  const results = [1, 2].map((descriptor) => calls.dup2(file.fd, descriptor));
  await file.close();
  if (results.includes(-1)) throw new Error("the app's own output could not be moved to it");
}
