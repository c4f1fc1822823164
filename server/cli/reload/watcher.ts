import { dirname, fromFileUrl, resolve, SEPARATOR, toFileUrl } from "@std/path";
import type { Flags } from "../config/flags.ts";
import { fileProblem, shorten } from "../failure.ts";
import type { Log } from "../log/log.ts";
import { filesOf, writtenSince } from "./module_graph.ts";

/** An editor's save, or a checkout, is several events. */
const SETTLE_MS = 50;
const SOURCE = /\.([cm]?[jt]s|[jt]sx|json|wasm)$/;
const FOREIGN = /[\\/](node_modules|\.git)[\\/]/;

/**
 * `--watch`. It watches folders and picks out the files: many editors save by putting a new file in
 * the old one's place, which ends a watch on the file itself.
 */
export class Watcher {
  readonly #log: Log;
  readonly #signal: AbortSignal;
  readonly #changed: () => void;
  readonly #files = new Set<string>();
  readonly #watches = new Map<string, Deno.FsWatcher>();
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(flags: Flags, log: Log, signal: AbortSignal, changed: () => void) {
    this.#log = log;
    this.#signal = signal;
    this.#changed = changed;
    const ours = [flags.log, flags.pid, flags.socket].map((path) => path && resolve(path));
    for (const path of flags.watched.map((path) => resolve(path))) {
      try {
        if (!Deno.statSync(path).isDirectory) this.#files.add(path);
        else this.#watch(path, true, (file) => !ours.includes(file) && !FOREIGN.test(file));
      } catch (error) {
        throw new Error(`Cannot watch ${path} (--watch): ${fileProblem(error)}`);
      }
    }
    signal.addEventListener("abort", () => {
      clearTimeout(this.#timer);
      for (const watch of this.#watches.values()) watch.close();
    });
  }

  /** Adds the files of these modules, which were read at `since`. A broken one hides its imports. */
  async follow(modules: Set<string>, configFile: string | undefined, since: number): Promise<void> {
    const roots = configFile ? [...modules, toFileUrl(configFile).href] : [...modules];
    const graphs = await Promise.all(roots.map((url) => filesOf(url, this.#signal)));
    if (this.#signal.aborted) return;
    for (const file of graphs.flatMap((files) => files ?? [])) this.#files.add(file);
    for (const file of this.#files) this.#tryWatch(nearestFolder(file), false, this.#leadsToFile);
    for (const root of roots.filter((_, at) => !graphs[at])) {
      const isSource = (file: string) => SOURCE.test(file) && !FOREIGN.test(file);
      this.#tryWatch(dirname(fromFileUrl(root)), true, isSource);
    }
    // It may have changed after it was read, and before its folder was watched.
    const missed = [...this.#files].find((file) => writtenSince(file, since));
    if (missed) this.#saw(missed);
  }

  /** A file's folder may be what is made or replaced. */
  readonly #leadsToFile = (path: string): boolean =>
    this.#files.has(path) || [...this.#files].some((file) => file.startsWith(path + SEPARATOR));

  #tryWatch(folder: string, recursive: boolean, matters: (path: string) => boolean): void {
    try {
      this.#watch(folder, recursive, matters);
    } catch (error) {
      this.#log.warn(`Cannot watch ${folder}: ${fileProblem(error)}`);
    }
  }

  #watch(folder: string, recursive: boolean, matters: (path: string) => boolean): void {
    // A folder that was removed and made again needs a new watch.
    const { ino, birthtime } = Deno.statSync(folder);
    const id = `${recursive} ${ino} ${birthtime?.getTime()} ${folder}`;
    if (this.#watches.has(id)) return;
    const watch = Deno.watchFs(folder, { recursive });
    this.#watches.set(id, watch);
    (async () => {
      for await (const { kind, paths } of watch) {
        const path = kind === "access" ? undefined : paths.find(matters);
        if (path) this.#saw(path);
      }
    })().catch((error) => this.#log.warn(`Cannot watch ${folder}: ${fileProblem(error)}`));
  }

  #saw(path: string): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => {
      this.#log.info(`${shorten(path)} changed`);
      this.#changed();
    }, SETTLE_MS);
  }
}

function nearestFolder(path: string): string {
  const folder = dirname(path);
  try {
    Deno.statSync(folder);
  } catch (error) {
    if (error instanceof Deno.errors.NotFound && folder !== path) return nearestFolder(folder);
  }
  return folder;
}
