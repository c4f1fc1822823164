/** Makes a Worker tell the app what Deno tells a program that it was asked to run. */
import { fileURLToPath } from "node:url";

/** Stubs that throw. Apps test for them to learn whether a supervisor such as PM2 is listening. */
const IPC = ["send", "connected", "channel", "disconnect"];

export function setProcessFacts(app: string, args: readonly string[]): void {
  const field = (value: unknown) => ({ value, enumerable: true, configurable: true });
  Object.defineProperties(Deno, { mainModule: field(app), args: field([...args]) });
  const script = app.startsWith("file:") ? fileURLToPath(app) : app;
  process.argv.splice(1, Infinity, script, ...args);
  // It would be the address of Bulkhead's own module.
  Reflect.defineProperty(globalThis, "location", { ...field(undefined), writable: true });
  for (const name of IPC) Reflect.deleteProperty(process, name);
}
