import { fromFileUrl, isAbsolute, toFileUrl } from "@std/path";
import type { Runtime } from "node:inspector";
import type { SourceMap } from "node:module";
import { granted } from "../../runtime/granted.ts";
import type { SourceFunction } from "../../wire/profile.ts";

/** The source maps that one sample may read. Parsed, a map takes some thirty times its size. */
const MAP_BYTES = 4 * 2 ** 20;
/** In a line this long, a function is not found without its column. */
const MINIFIED_COLUMN = 200;
const LONGEST = { name: 100, file: 300 };
/** Code from a registry. Deno runs JSR's packages, and others from the web, by their URLs. */
const PACKAGE = /^https?:|[/\\](node_modules[/\\_]|deno[/\\]npm[/\\])/;
const BULKHEAD = ["pipeline", "client"].map((part) =>
  new URL(`../../../${part}/`, import.meta.url)
);

interface Position {
  file: string;
  /** From 1. */
  line: number;
  column?: number;
}

export function isBuiltIn({ url }: Runtime.CallFrame): boolean {
  return url === "" || /^(ext|node):/.test(url);
}

/** Finds where a profile's functions are in the source. V8 knows only the code that it was given. */
export class SourceLocator {
  readonly #maps = new Map<string, { map: SourceMap; url: URL } | undefined>();
  #bytesLeft = MAP_BYTES;

  find(frame: Runtime.CallFrame): SourceFunction {
    const name = frame.functionName.slice(0, LONGEST.name) || "(anonymous)";
    if (isBuiltIn(frame)) return { name, at: "", isOwn: false };
    const { file, line, column = 0 } = this.#fromMapFile(frame) ?? fromDeno(frame);
    const path = file.startsWith("file:") ? fromFileUrl(file) : file;
    const isOwn = !PACKAGE.test(path) && !BULKHEAD.some(({ href }) => frame.url.startsWith(href));
    const place = column > MINIFIED_COLUMN ? `${line}:${column}` : line;
    return { name, at: `${path.slice(-LONGEST.file)}:${place}`, isOwn };
  }

  /** Deno does not read the source maps of CommonJS, which most built apps are. */
  #fromMapFile({ url, lineNumber, columnNumber }: Runtime.CallFrame): Position | undefined {
    if (!this.#maps.has(url)) this.#maps.set(url, this.#read(url));
    const found = this.#maps.get(url);
    const entry = found?.map.findEntry(lineNumber, columnNumber);
    if (!entry || !("originalSource" in entry) || !entry.originalSource) return undefined;
    const file = URL.parse(entry.originalSource, found!.url)?.href ?? entry.originalSource;
    return { file, line: entry.originalLine + 1 };
  }

  #read(script: string): { map: SourceMap; url: URL } | undefined {
    if (PACKAGE.test(script) || !/\.[cm]?js$/.test(script)) return undefined;
    try {
      const file = isAbsolute(script) ? toFileUrl(script) : new URL(script);
      const [, named] = /\/\/# sourceMappingURL=(\S+)\s*$/.exec(readText(file, Infinity))!;
      const isInline = named!.startsWith("data:");
      const url = isInline ? file : new URL(named!, file);
      const text = isInline ? atob(named!.split(",")[1]!) : readText(url, this.#bytesLeft);
      if ((this.#bytesLeft -= text.length) < 0) return undefined;
      const { SourceMap } = process.getBuiltinModule("node:module");
      return { map: new SourceMap(JSON.parse(text)), url };
    } catch {
      // It has no map, or none that can be read.
      return undefined;
    }
  }
}

function readText(path: URL, mostBytes: number): string {
  const mayRead = granted({ name: "read", path }) && Deno.statSync(path).size <= mostBytes;
  return mayRead ? Deno.readTextFileSync(path) : "";
}

/**
 * Deno keeps the source maps of TypeScript to itself, but applies them to stack traces. So this
 * makes an error in a script that claims to stand at that place.
 */
function fromDeno({ url, lineNumber, columnNumber }: Runtime.CallFrame): Position {
  const saved = ["prepareStackTrace", "stackTraceLimit"].map((
    key,
  ) => [key, Reflect.get(Error, key)]);
  try {
    Reflect.set(Error, "stackTraceLimit", 1);
    Reflect.set(Error, "prepareStackTrace", (_: Error, [site]: NodeJS.CallSite[]) => ({
      file: site!.getFileName(),
      line: site!.getLineNumber(),
      column: site!.getColumnNumber(),
    }));
    const found = process.getBuiltinModule("node:vm").runInThisContext("new Error().stack", {
      filename: url,
      lineOffset: lineNumber,
      columnOffset: columnNumber,
    });
    return { ...found, file: found.file ?? url, line: found.line ?? lineNumber + 1 };
  } finally {
    for (const [key, value] of saved) Reflect.set(Error, key, value);
  }
}
