import { dirname, fromFileUrl, globToRegExp, join, resolve, SEPARATOR, toFileUrl } from "@std/path";
import type { Flags } from "../config/flags.ts";
import { fileProblem, shorten } from "../failure.ts";
import type { Log } from "../log/log.ts";
import { FilePoller } from "./file_poller.ts";
import { filesOf } from "./module_graph.ts";

const WATCH_MS = 100;
/** Without `--watch` nobody waits for the news. */
const NOTICE_MS = 1000;
const CODE = /\.([cm]?[jt]s|[jt]sx)$/;
const SOURCE = /\.([cm]?[jt]s|[jt]sx|json|wasm)$/;
/** What loads a module that `deno info` cannot name. */
const HIDDEN_IMPORT = /\bimport\(\s*(?!\s|["'][^"']*["']\s*[,)])|\brequire\(\s*["'`]\./;

/** The code that one reading of the config has loaded. */
export interface LoadedCode {
  /** The URL of each pool's module. */
  modules: string[];
  configFile: string | undefined;
  /** When the reading began. */
  since: number;
}

export interface CodeFollower {
  follow(code: LoadedCode, isServing: boolean): Promise<void> | void;
  /** A reload has begun, and will take in what has changed. */
  reloading?(): void;
}

export interface WatchActions {
  reload(): void;
  /** One of the files that Deno reads at its start has changed. */
  restart(): void;
}

/** `--watch`. It forgets no file, because a broken module hides its imports. */
export class Watcher implements CodeFollower {
  readonly #signal: AbortSignal;
  readonly #poller: FilePoller;

  constructor(flags: Flags, log: Log, signal: AbortSignal, actions: WatchActions) {
    const { app, config, projectFiles = [] } = flags;
    this.#signal = signal;
    // A pattern that names a folder takes in what is under it.
    const excluded = (flags.excluded ?? []).map((glob) => resolve(glob))
      .flatMap((glob) => [glob, join(glob, "**")]).map((glob) => globToRegExp(glob));
    this.#poller = new FilePoller({
      interval: WATCH_MS,
      signal,
      excludes: (path) => excluded.some((pattern) => pattern.test(path)),
      onChange(paths) {
        const setting = paths.find((path) => projectFiles.includes(path));
        log.info(`${shorten(setting ?? paths[0]!)} changed`);
        if (setting) actions.restart();
        else actions.reload();
      },
    });
    const now = Date.now();
    // By these names, a link on the way to the app is seen to move.
    const named = [app, config].flatMap((path) => path && !/^\w\w+:/.test(path) ? path : []);
    for (const path of [...named, ...projectFiles]) this.#poller.addFile(resolve(path), now);
    const ours = [flags.log, flags.pid, flags.socket].map((path) => path && resolve(path));
    for (const path of flags.watched.map((path) => resolve(path))) {
      try {
        if (!Deno.statSync(path).isDirectory) this.#poller.addFile(path, now);
        else this.#poller.addFolder(path, (file) => !ours.includes(file), now);
      } catch (error) {
        throw new Error(`Cannot watch ${path} (--watch): ${fileProblem(error)}`);
      }
    }
  }

  async follow({ modules, configFile, since }: LoadedCode): Promise<void> {
    const roots = configFile ? [...modules, toFileUrl(configFile).href] : modules;
    await Promise.all(roots.map(async (url) => {
      const files = await filesOf(url, this.#signal);
      if (!files) return this.#poller.addFolder(dirname(fromFileUrl(url)), isSource, since);
      for (const file of files) this.#poller.addFile(file, since);
      for (const file of files.filter(isCode)) {
        const text = await Deno.readTextFile(file).catch(() => "");
        if (HIDDEN_IMPORT.test(text)) this.#poller.addFolder(surroundings(file), isCode, since);
      }
    }));
    await this.#poller.look();
  }
}

/** Without `--watch`: says once that the files are no longer those that the pools have loaded. */
export class ChangeNotice implements CodeFollower {
  readonly #log: Log;
  readonly #stopping: AbortSignal;
  #current = new AbortController();

  constructor(log: Log, stopping: AbortSignal) {
    this.#log = log;
    this.#stopping = stopping;
  }

  reloading(): void {
    this.#current.abort();
  }

  /** Neither a start nor a reload waits for Deno to list the files. */
  follow({ modules, since }: LoadedCode, isServing: boolean): void {
    // A reload that fails has said that the files are not what serves.
    if (!isServing) return;
    const current = this.#current = new AbortController();
    const signal = AbortSignal.any([current.signal, this.#stopping]);
    const poller = new FilePoller({
      interval: NOTICE_MS,
      signal,
      onChange: ([path]) => {
        current.abort();
        this.#log.warn(
          `${shorten(path!)} has changed, so new Workers run other code than the old ones: ` +
            "reload with SIGHUP, restart, or run with --watch",
        );
      },
    });
    const lists = modules.map(async (url) => await filesOf(url, signal) ?? [fromFileUrl(url)]);
    Promise.all(lists).then((files) => {
      for (const file of files.flat()) poller.addFile(file, since);
      return poller.look();
    });
  }
}

const isCode = (path: string): boolean => CODE.test(path);
const isSource = (path: string): boolean => SOURCE.test(path);

/** Where a module's hidden imports are looked for: the current folder if it is in that, or its own. */
function surroundings(file: string): string {
  const cwd = Deno.cwd();
  return file.startsWith(cwd + SEPARATOR) ? cwd : dirname(file);
}
