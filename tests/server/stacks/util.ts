import { assert } from "@std/assert";
import { fromFileUrl } from "@std/path";

export const BLOCKING = fromFileUrl(new URL("../apps/blocking.ts", import.meta.url));
export const ENDLESS = fromFileUrl(new URL("../apps/endless.ts", import.meta.url));

/** The path and the line, as `path:12`, of the first line that holds `code`. */
export function placeOf(path: string, code: string) {
  const at = Deno.readTextFileSync(path).split("\n").findIndex((line) => line.includes(code));
  assert(at >= 0, `${code} is not in ${path}`);
  return `${path}:${at + 1}`;
}

/** The TCP ports that a process listens on. */
export function portsOf(pid: number) {
  const links = [...Deno.readDirSync(`/proc/${pid}/fd`)].map(({ name }) => {
    try {
      return Deno.readLinkSync(`/proc/${pid}/fd/${name}`);
    } catch {
      return "";
    }
  });
  return Deno.readTextFileSync(`/proc/${pid}/net/tcp`).split("\n")
    .map((line) => line.trim().split(/\s+/))
    .filter((row) => row[3] === "0A" && links.includes(`socket:[${row[9]}]`))
    .map((row) => parseInt(row[1].split(":")[1], 16));
}
