import type { Flow } from "../flow.ts";
import { preferredCodings } from "../messages/accept_encoding.ts";
import { addVary, weightsOf } from "../messages/fields.ts";
import { problem } from "../messages/http_error.ts";
import { pathOf, percentDecode, relativeRedirect } from "../messages/url.ts";
import type { Handler } from "../types.ts";
import { badOption, checkChoice, checkKeys } from "../util/options.ts";
import { fileResponse } from "./file_response.ts";
import { type Entry, isName, PublicFolder } from "./public_folder.ts";

/** Options for {@linkcode staticFiles}. */
export interface StaticFilesOptions {
  /**
   * The file that stands for a folder, or false for none.
   * @default {"index.html"}
   */
  index?: string | false;
  /**
   * The page that a browser gets when it navigates to a path that has no file, as a single-page app
   * needs. It is a path from the root, such as `"index.html"`. Other requests still get a 404.
   * @default {none}
   */
  fallback?: string;
  /**
   * Whether a file's `.br`, `.zst` or `.gz` sibling is sent to a client that accepts it.
   * @default {false}
   */
  precompressed?: boolean;
  /**
   * The Cache-Control of each file. A function is given the path of the file that is sent, such as
   * `/assets/app.js`, and may return undefined for the default.
   * @default {"no-cache"}
   */
  cacheControl?: string | ((path: string) => string | undefined);
  /**
   * Whether names that start with a dot are served. `.well-known` always is.
   * @default {false}
   */
  dotfiles?: boolean;
}

/** Of those that a client likes equally, the first is sent: it is usually the smallest. */
const SUFFIXES: Record<string, string> = { br: ".br", zstd: ".zst", gzip: ".gz" };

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
  checkKeys("staticFiles", options, [
    "index",
    "fallback",
    "precompressed",
    "cacheControl",
    "dotfiles",
  ]);
  const { index = "index.html" } = options;
  if (index !== false && !isName(index)) throw badOption("index", index, "a file's name, or false");
  const cacheControl = cacheControlOf(options.cacheControl ?? "no-cache");
  const precompressed = checkChoice("precompressed", options.precompressed ?? false, [true, false]);
  const folder = new PublicFolder(
    root,
    checkChoice("dotfiles", options.dotfiles ?? false, [true, false]),
  );
  const fallback = options.fallback === undefined
    ? undefined
    : folder.checkFile("fallback", options.fallback);

  /** Undefined if the file has gone, or may not be read. */
  async function send(request: Request, file: Entry): Promise<Response | undefined> {
    const headers = new Headers({ "cache-control": cacheControl(`/${file.names.join("/")}`) });
    const name = file.names.at(-1)!;
    if (!precompressed) return fileResponse(request, file.path, name, headers);
    const [coding, sibling] = await findSibling(folder, file, request) ?? [];
    if (coding) headers.set("content-encoding", coding);
    const response = await fileResponse(request, (sibling ?? file).path, name, headers);
    if (response) addVary(response.headers, "Accept-Encoding");
    return response;
  }

  async function missing(request: Request): Promise<Response> {
    if (!fallback) return problem(404);
    const page = isNavigation(request) ? await folder.find(fallback) : undefined;
    const response = (page?.isFile && await send(request, page)) || problem(404);
    for (const name of ["Accept", "Sec-Fetch-Mode"]) addVary(response.headers, name);
    return response;
  }

  return async function staticFiles(request, context) {
    if (request.method !== "GET" && request.method !== "HEAD") {
      return problem(405, undefined, { headers: { allow: "GET, HEAD" } });
    }
    // Split before decoding, so that %2F cannot make a separator.
    const names = pathOf(request.url).slice(1).split("/").map((name) => percentDecode(name));
    const isFolder = names.at(-1) === "";
    if (isFolder) names.pop();
    if (names.some((name) => folder.hides(name))) return problem(404);
    if (!names.every(isName) || (isFolder && !index)) return missing(request);
    const mount = names.length === 0 ? bareMount(context as Flow) : "";
    if (mount) return toFolder(mount, request);
    const entry = await folder.find(isFolder ? [...names, index as string] : names);
    if (entry?.isFile) return await send(request, entry) ?? missing(request);
    return entry && !isFolder && index ? toFolder(names.at(-1)!, request) : missing(request);
  };
}

function cacheControlOf(
  option: NonNullable<StaticFilesOptions["cacheControl"]>,
): (path: string) => string {
  const check = (value: unknown) => {
    if (typeof value === "string" && !/[\0\r\n]|[^\0-\xff]/.test(value.trim())) return value;
    throw badOption("cacheControl", value, "a header's value, or a function that returns one");
  };
  if (typeof option === "function") return (path) => check(option(path) ?? "no-cache");
  check(option);
  return () => option;
}

/** Whether a page is wanted. A script, an image and `fetch` accept anything, but name no HTML. */
function isNavigation({ headers }: Request): boolean {
  return headers.get("sec-fetch-mode") === "navigate" ||
    (weightsOf(headers.get("accept")).get("text/html") ?? 0) > 0;
}

/** The compressed sibling that the client likes best (RFC 9110 §12.5.3), if there is one. */
async function findSibling(
  folder: PublicFolder,
  file: Entry,
  request: Request,
): Promise<[coding: string, sibling: Entry] | undefined> {
  // Browsers put gzip first, and a file that is compressed already costs nothing more in Brotli.
  const field = request.headers.get("accept-encoding");
  for (const coding of preferredCodings(field, Object.keys(SUFFIXES), "server")) {
    const sibling = await folder.find(file.names.with(-1, file.names.at(-1)! + SUFFIXES[coding]));
    if (sibling?.isFile) return [coding, sibling];
  }
  return undefined;
}

/** The last segment of the path that was asked for, if a mount has made "/" of it; else "". */
function bareMount(flow: Flow | undefined): string {
  if (!flow?.mount || !(flow.original instanceof Request)) return "";
  return percentDecode(pathOf(flow.original.url).split("/").at(-1)!);
}

/** Adds the slash that an index page's relative links need. */
function toFolder(name: string, request: Request): Response {
  return relativeRedirect(`./${encodeURIComponent(name)}/`, request.url);
}
