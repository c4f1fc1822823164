import { fromFileUrl } from "@std/path";
import { granted } from "./granted.ts";

/**
 * How many more file descriptors this process can open, up to `most`. No API tells, so it opens the
 * first of these modules that it may read that many times. If there is none, it answers `most`.
 */
export function freeDescriptors(most: number, ...modules: string[]): number {
  const path = [...modules, import.meta.url, Deno.mainModule]
    .flatMap((url) => url?.startsWith("file:") ? fromFileUrl(url) : [])
    .find((path) => granted({ name: "read", path }));
  const files: Deno.FsFile[] = [];
  try {
    while (path && files.length < most) files.push(Deno.openSync(path));
  } catch (error) {
    if (/too many open files/i.test(String(error))) return files.length;
  } finally {
    for (const file of files) file.close();
  }
  return most;
}
