import type { Flow } from "../flow.ts";
import { problem } from "../messages/http_error.ts";
import { parseUrl, pathOf, percentDecode } from "../messages/url.ts";
import type { Handler } from "../types.ts";
import { badOption, checkChoice, checkKeys, show } from "../util/options.ts";
import { fileResponse } from "./file_response.ts";

/** Options for {@linkcode staticFiles}. */
export interface StaticFilesOptions {
  /**
   * The file that stands for a folder, or false for none.
   * @default {"index.html"}
   */
  index?: string | false;
  /**
   * The Cache-Control of each file.
   * @default {"no-cache"}
   */
  cacheControl?: string;
  /**
   * Whether names that start with a dot are served. `.well-known` always is.
   * @default {false}
   */
  dotfiles?: boolean;
}

const WINDOWS = Deno.build.os === "windows";
const SEPARATOR = WINDOWS ? "\\" : "/";
// On Windows a colon names a drive or a hidden stream.
const NOT_A_NAME = WINDOWS ? /^\.{0,2}$|[/\\\0:]/ : /^\.{0,2}$|[/\\\0]/;
const ABSENT = ["ENOENT", "ENOTDIR", "ELOOP", "ENAMETOOLONG", "EACCES"];

/**
 * A target that serves the files under `root`, with ranges and conditional requests. Nothing
 * outside `root` is served, not even through a symbolic link.
 *
 * @example
 * ```ts
 * import { router, staticFiles } from "@bulkhead/http";
 *
 * export default router().mount("/assets", staticFiles(new URL("./public", import.meta.url)));
 * ```
 */
export function staticFiles(root: string | URL, options: StaticFilesOptions = {}): Handler {
  checkKeys("staticFiles", options, ["index", "cacheControl", "dotfiles"]);
  const { index = "index.html", cacheControl = "no-cache" } = options;
  if (index !== false && (typeof index !== "string" || NOT_A_NAME.test(index))) {
    throw badOption("index", index, "a file's name, or false");
  }
  const fixed = new Headers({ "cache-control": cacheControl });
  const dotfiles = checkChoice("dotfiles", options.dotfiles ?? false, [true, false]);
  const refused = (name: string) =>
    NOT_A_NAME.test(name) || (!dotfiles && name.startsWith(".") && name !== ".well-known");
  checkFolder(root);

  return async function staticFiles(request, context) {
    if (request.method !== "GET" && request.method !== "HEAD") {
      return problem(405, undefined, { headers: { allow: "GET, HEAD" } });
    }
    // Split before decoding, so that %2F cannot make a separator.
    const names = pathOf(request.url).slice(1).split("/").map((name) => percentDecode(name));
    const folder = names.at(-1) === "";
    if (folder) names.pop();
    if (names.some(refused) || (folder && !index)) return problem(404);
    const mount = names.length === 0 ? bareMount(context as Flow) : "";
    if (mount) return toFolder(mount, request);
    if (folder) names.push(index as string);
    try {
      // For each request, since a deployment may point a link named `root` at a new release.
      const base = (await Deno.realPath(root)).replace(/[/\\]?$/, SEPARATOR);
      const path = await Deno.realPath(base + names.join(SEPARATOR));
      if (!path.startsWith(base)) return problem(404);
      const info = await Deno.stat(path);
      if (info.isFile) return await fileResponse(request, path, names.at(-1)!, fixed);
      if (!info.isDirectory || folder || !index) return problem(404);
      return toFolder(names.at(-1)!, request);
    } catch (error) {
      if (ABSENT.includes((error as { code: string }).code)) return problem(404);
      throw error;
    }
  };
}

/** The last segment of the path that was asked for, if a mount has made "/" of it; else "". */
function bareMount(flow: Flow | undefined): string {
  if (!flow?.mount || !(flow.original instanceof Request)) return "";
  return percentDecode(pathOf(flow.original.url).split("/").at(-1)!);
}

/** Adds the slash that an index page's relative links need. */
function toFolder(name: string, request: Request): Response {
  // Relative, so that it holds under any mount and cannot name another host.
  const location = `./${encodeURIComponent(name)}/${parseUrl(request.url).search}`;
  return new Response(null, { status: 308, headers: { location } });
}

function checkFolder(root: string | URL): void {
  try {
    if (Deno.statSync(root).isDirectory) return;
  } catch (cause) {
    if (cause instanceof Deno.errors.NotCapable) throw cause;
  }
  throw new TypeError(`Cannot serve files from ${show(String(root))}: it is not a folder`);
}
