/**
 * Notices that files have changed by looking at them. `Deno.watchFs` follows a folder and not its
 * path, so it goes deaf when a build replaces the folder or a link is moved, and on many mounts it
 * hears nothing.
 */
import { join } from "@std/path";

/** The pause after a look is this many times as long as the look, which bounds the cost. */
const REST = 10;
const FOREIGN = ["node_modules", ".git"];

type Filter = (path: string) => boolean;

export interface PollerOptions {
  /** The least pause between two looks. */
  interval: number;
  signal: AbortSignal;
  /** Paths that are never looked at. */
  excludes?: Filter;
  /** Given the changed paths, once a look finds no more: a save or a build is many changes. */
  onChange(paths: string[]): void;
}

/** Changes that never stop are reported after this many looks. */
const MOST_LOOKS = 20;

export class FilePoller {
  readonly #options: PollerOptions;
  /** Each path with the time at which its content was read. */
  readonly #files = new Map<string, number>();
  readonly #folders = new Map<string, { matters: Filter; since: number }>();
  readonly #looked = new Set<string>();
  #seen = new Map<string, string>();
  readonly #changed = new Set<string>();
  #restless = 0;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #looking: Promise<void> = Promise.resolve();

  constructor(options: PollerOptions) {
    this.#options = options;
    options.signal.addEventListener("abort", () => clearTimeout(this.#timer));
  }

  /** The file need not exist. A write after `since` counts as a change. */
  addFile(path: string, since: number): void {
    if (!this.#files.has(path)) this.#files.set(path, since);
  }

  /** The files under a folder that `matters` picks, and those that appear there. */
  addFolder(path: string, matters: Filter, since: number): void {
    if (!this.#folders.has(path)) this.#folders.set(path, { matters, since });
  }

  /** Looks now, and from then on at intervals. */
  look(): Promise<void> {
    return this.#looking = this.#looking.then(async () => {
      const { interval, signal } = this.#options;
      const began = performance.now();
      await this.#compare();
      clearTimeout(this.#timer);
      if (signal.aborted) return;
      const pause = Math.max(interval, (performance.now() - began) * REST);
      this.#timer = setTimeout(() => this.look(), pause);
    });
  }

  async #compare(): Promise<void> {
    const now = new Map<string, string>();
    const changed: string[] = [];
    const visit = async (root: string, since: number, paths: string[]) => {
      const isNew = !this.#looked.has(root);
      this.#looked.add(root);
      await Promise.all(paths.map(async (path) => {
        if (this.#options.excludes?.(path)) return;
        const info = await Deno.stat(path).catch(() => undefined);
        if (!info) return;
        const { ino, size, mtime } = info, written = Number(mtime);
        now.set(path, `${ino} ${size} ${written}`);
        const differs = isNew
          ? written > since && written <= Date.now()
          : this.#seen.get(path) !== now.get(path);
        if (differs) changed.push(path);
      }));
    };
    await Promise.all([
      ...[...this.#files].map(([path, since]) => visit(path, since, [path])),
      ...[...this.#folders].map(async ([path, { matters, since }]) =>
        visit(path, since, (await filesUnder(path)).filter(matters))
      ),
    ]);
    for (const path of this.#seen.keys()) if (!now.has(path)) changed.push(path);
    this.#seen = now;
    this.#report(changed);
  }

  #report(changed: string[]): void {
    for (const path of changed) this.#changed.add(path);
    if (changed.length > 0 && ++this.#restless < MOST_LOOKS) return;
    this.#restless = 0;
    const paths = [...this.#changed];
    this.#changed.clear();
    if (paths.length > 0 && !this.#options.signal.aborted) this.#options.onChange(paths);
  }
}

/** A link to a folder is not entered, since it may lead back. */
async function filesUnder(folder: string): Promise<string[]> {
  const entries = await Array.fromAsync(Deno.readDir(folder)).catch(() => []);
  const nested = entries.filter(({ name }) => !FOREIGN.includes(name))
    .map(({ name, isDirectory }) =>
      isDirectory ? filesUnder(join(folder, name)) : [join(folder, name)]
    );
  return (await Promise.all(nested)).flat();
}
