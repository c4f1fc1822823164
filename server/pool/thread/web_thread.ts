import { workerEntry } from "../../entries.ts";
import type { InheritedGrant } from "../../runtime/permissions.ts";
import { LOADER, locks, type WorkerSettings } from "../../wire/boot.ts";
import { markOf, type StartThread } from "./thread.ts";

/**
 * Starts a Web Worker, the only kind that Deno lets have permissions of its own. Its code cannot be
 * interrupted, nor its heap bounded. The release of its lock is the only sign that it has ended.
 */
export const startWebThread: StartThread = (boot, ended) => {
  const worker = newWorker(boot.settings, markOf(boot));
  const forgotten = new AbortController();
  let locked = false;
  const end = (error?: string) => {
    if (forgotten.signal.aborted) return;
    forget();
    ended(error);
  };
  const forget = () => {
    worker.onmessage = null;
    worker.terminate();
    forgotten.abort();
  };
  worker.onmessage = ({ data }) => {
    if (data !== boot.lock) return;
    locked = true;
    locks().request(boot.lock, { signal: forgotten.signal }, () => {}).then(() => end(), () => {});
  };
  worker.onerror = (event) => {
    // Or the error would end this thread too.
    event.preventDefault();
    if (!locked) end(event.message);
  };
  worker.postMessage(boot);
  // Before it holds its lock, its end could not be seen.
  return { kill: () => locked ? worker.terminate() : undefined, forget };
};

function newWorker({ app, permissions }: WorkerSettings, mark: string): Worker {
  const options: WorkerOptions = { type: "module", name: "bulkhead" };
  if (!permissions) return new Worker(workerEntry(), options);
  const inherited = Object.entries(permissions)
    .filter((entry): entry is [string, InheritedGrant] => Array.isArray(entry[1]?.without));
  const revoked = inherited.flatMap(([, { without }]) => without);
  for (const [name] of inherited) permissions = { ...permissions as object, [name]: "inherit" };
  // Only imports that are written out are allowed without the Worker's own right to read.
  const source = `import ${JSON.stringify(workerEntry())};
    for (const grant of ${JSON.stringify(revoked)}) Deno.permissions.revokeSync(grant);
    globalThis[Symbol.for("${LOADER}")] = () => import(${JSON.stringify(app)});`;
  const url = `data:text/javascript,${encodeURIComponent(source + mark)}`;
  return new Worker(url, { ...options, deno: { permissions } } as WorkerOptions);
}
