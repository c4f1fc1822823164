/** Makes a Worker tell the app what Deno tells a program that it was asked to run. */
import { resolve } from "node:path";
import { argv } from "node:process";
import { fileURLToPath } from "node:url";
import type { Program } from "../../wire/boot.ts";

/** Stubs that throw. Apps test for them to learn whether a supervisor such as PM2 is listening. */
const IPC = ["send", "connected", "channel", "disconnect"];

export function setProcessFacts(app: string, { args, folder }: Program): void {
  const field = (value: unknown) => ({ value, enumerable: true, configurable: true });
  Object.defineProperties(Deno, { mainModule: field(app), args: field([...args]) });
  const script = app.startsWith("file:") ? fileURLToPath(app) : app;
  // In a Worker these are two arrays, and `parseArgs` reads the second.
  for (const words of [process.argv, argv]) words.splice(1, Infinity, script, ...args);
  // It would be the address of Bulkhead's own module.
  Reflect.defineProperty(globalThis, "location", { ...field(undefined), writable: true });
  for (const name of IPC) Reflect.deleteProperty(process, name);
  allowChdir(folder);
  process.umask = (mask?: number | string) =>
    Deno.umask(typeof mask === "string" ? parseInt(mask, 8) : mask);
}

/**
 * Threads share their process's folder, and each copy of the app makes the same move. So a relative
 * path starts from where this copy has left it, and not from where another has.
 */
function allowChdir(folder: string): void {
  const { chdir } = Deno;
  Deno.chdir = (to) => {
    chdir(typeof to === "string" ? resolve(folder, to) : to);
    folder = Deno.cwd();
  };
  process.chdir = (to) => Deno.chdir(to);
}
