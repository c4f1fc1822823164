/**
 * Threads share the environment, and a loader of `.env` files overrides no variable that is set. So
 * what the code before a reload set is hidden here, until this Worker sets it too.
 */
import type { Report } from "../../wire/sign.ts";
import { intercept } from "./intercept.ts";

/** `process.env` goes through `Deno.env`, but `process.loadEnvFile` does not. */
export function watchEnvironment(report: Report, stale: readonly string[]): void {
  const hidden = new Set(stale);
  const { env } = Deno;
  intercept(env, "set", (set, [name, value]) => {
    const isNew = !hidden.delete(name) && !env.has(name);
    set(name, value);
    if (isNew) report("variable", name);
  });
  intercept(process, "loadEnvFile", (load, [path]) => {
    let text: string;
    try {
      text = Deno.readTextFileSync(path ?? ".env");
    } catch {
      // It says why, in Node's words.
      return load(path);
    }
    const values = process.getBuiltinModule("node:util").parseEnv(text);
    const unset = Object.keys(values).filter((name) => !env.has(name));
    for (const name of unset) if (hidden.delete(name)) env.delete(name);
    load(path);
    for (const name of unset) report("variable", name);
  });
  if (hidden.size === 0) return;
  intercept(env, "get", (get, [name]) => hidden.has(name) ? undefined : get(name));
  intercept(env, "has", (has, [name]) => !hidden.has(name) && has(name));
  intercept(env, "toObject", (toObject) => {
    const all = toObject();
    for (const name of hidden) delete all[name];
    return all;
  });
}
