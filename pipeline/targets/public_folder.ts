import { badOption, show } from "../util/options.ts";

const WINDOWS = Deno.build.os === "windows";
const SEPARATOR = WINDOWS ? "\\" : "/";
// On Windows a colon names a drive or a hidden stream.
const NOT_A_NAME = WINDOWS ? /^\.{0,2}$|[/\\\0:]/ : /^\.{0,2}$|[/\\\0]/;
const ABSENT = ["ENOENT", "ENOTDIR", "ELOOP", "ENAMETOOLONG", "EACCES"];

/** A regular file or a folder. */
export interface Entry {
  /** Its path from the root, as it was asked for. */
  names: readonly string[];
  /** Where it really is. */
  path: string;
  isFile: boolean;
}

/** Whether a text names one entry of a folder, and so cannot lead out of it. */
export function isName(text: unknown): boolean {
  return typeof text === "string" && !NOT_A_NAME.test(text);
}

/** For `catch`: undefined for a file that a client should be told is not there. */
export function ifAbsent(error: unknown): undefined {
  if (!ABSENT.includes((error as { code: string }).code)) throw error;
}

/** A folder that is served. It finds nothing outside itself and nothing hidden, whatever the links. */
export class PublicFolder {
  readonly #root: string | URL;
  readonly #dotfiles: boolean;

  constructor(root: string | URL, dotfiles: boolean) {
    this.#root = root;
    this.#dotfiles = dotfiles;
    if (statSync(root)?.isDirectory) return;
    throw new TypeError(`Cannot serve files from ${show(String(root))}: it is not a folder`);
  }

  hides(name: string): boolean {
    return !this.#dotfiles && name.startsWith(".") && name !== ".well-known";
  }

  /** The names in an option's path, which must be that of a file. */
  checkFile(option: string, path: string): string[] {
    const names = typeof path === "string" ? path.replace(/^\.?\//, "").split("/") : [""];
    const isFile = names.every(isName) &&
      statSync([Deno.realPathSync(this.#root), ...names].join(SEPARATOR))?.isFile;
    if (isFile) return names;
    throw badOption(option, path, `the path of a file in ${show(String(this.#root))}`);
  }

  /** The caller has vetted `names`. This vets what they resolve to. */
  find(names: readonly string[]): Promise<Entry | undefined> {
    return this.#find(names).catch(ifAbsent);
  }

  async #find(names: readonly string[]): Promise<Entry | undefined> {
    // For each request, since a deployment may point a link named `root` at a new release.
    const base = (await Deno.realPath(this.#root)).replace(/[/\\]?$/, SEPARATOR);
    const path = await Deno.realPath(base + names.join(SEPARATOR));
    if (!path.startsWith(base)) return undefined;
    // A link, or a short name on Windows, can give a hidden file a name without the dot.
    const real = path.slice(base.length).split(SEPARATOR);
    if (real.some((name) => this.hides(name) && !names.includes(name))) return undefined;
    const { isFile, isDirectory } = await Deno.stat(path);
    return isFile || isDirectory ? { names, path, isFile } : undefined;
  }
}

function statSync(path: string | URL): Deno.FileInfo | undefined {
  try {
    return Deno.statSync(path);
  } catch (error) {
    if (error instanceof Deno.errors.NotCapable) throw error;
    return undefined;
  }
}
