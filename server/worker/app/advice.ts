/** Warns of what works in one process, and goes wrong once there are many Workers. */
import { warn } from "./warn.ts";

type Method = (...args: unknown[]) => unknown;

/** Marks the cache store's connection and statements, which wait for a lock by themselves. */
const RETRIES = Symbol.for("bulkhead.retriesWhenLocked");

export function watchForSurprises(hasCopies: boolean): void {
  if (hasCopies) watchCron();
  watchSqlite();
}

function watchCron(): void {
  // Without `--unstable-cron` there is none.
  const { get, value } = Object.getOwnPropertyDescriptor(Deno, "cron") ?? {};
  if (!get && !value) return;
  const cron: Method = (name, ...rest) => {
    const job = (value ?? get!.call(Deno))(name, ...rest);
    warn(
      `Deno.cron(${JSON.stringify(name)}) fires once in each Worker, and not once in all. ` +
        "To run it once, move it to the module that jobs names in bulkhead.config.ts",
    );
    return job;
  };
  Object.defineProperty(Deno, "cron", { value: cron });
}

/** At the source, since a framework answers the error itself. The module takes 0.2 ms to load. */
function watchSqlite(): void {
  const { DatabaseSync, StatementSync } = process.getBuiltinModule("node:sqlite");
  for (const name of ["exec", "prepare"]) watchLocks(DatabaseSync.prototype, name);
  for (const name of ["run", "get", "all"]) watchLocks(StatementSync.prototype, name);
}

function watchLocks(prototype: object, name: string): void {
  const original: Method = Reflect.get(prototype, name);
  Reflect.set(prototype, name, function (this: unknown, ...args: unknown[]) {
    try {
      return original.apply(this, args);
    } catch (error) {
      // The error of `exec` has no `errcode`.
      if (Object(error).message === "database is locked" && !(RETRIES in Object(this))) {
        warn(
          'node:sqlite says "database is locked": each Worker has its own connection, and ' +
            "writers must wait their turn. Give it the timeout option, as in new DatabaseSync(" +
            'path, { timeout: 5000 }), and start a transaction that writes with "begin immediate"',
        );
      }
      throw error;
    }
  });
}
