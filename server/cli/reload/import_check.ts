import type { WorkerPoolOptions } from "../../pool/options.ts";
import { startWorkers, type Workers } from "../../workers.ts";

const moduleOf = (source: string) => `data:text/javascript,${encodeURIComponent(source)}`;
const literal = (source: string) => JSON.stringify(moduleOf(source));

/**
 * Checks a pool's module without running any of it. Deno reads, parses and links all that a module
 * imports before it evaluates the first, and here the first one throws. That is done in a Worker of
 * the pool's own kind, which finds the same modules and keeps none in this thread's cache.
 */
export function checkImports(options: WorkerPoolOptions): { pool: Workers; passed: Promise<void> } {
  const { app } = options.settings;
  // A package's name may stand for its command, and a reload does not change a package.
  const checked = app.startsWith("npm:") ? literal("") : JSON.stringify(app);
  const graph = literal(`import ${literal("throw 'linked'")}; import ${checked}`);
  const probe = moduleOf(
    `await import(${graph}).catch((error) => { if (error !== "linked") throw error });
    export default () => new Response()`,
  );
  const pool = startWorkers({
    ...options,
    settings: { ...options.settings, app: probe, isJobs: false },
  });
  const passed = pool.started.catch((error) => {
    const message = error.message.replace(probe, app).replace(/\n\s+at .*data:text.*/g, "");
    throw Object.assign(error, { message, stack: `Error: ${message}` });
  }).finally(() => pool.close());
  return { pool, passed };
}
