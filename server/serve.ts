import type { Target } from "../pipeline/types.ts";
import { listenOnDeno } from "./listener/adapters/deno.ts";
import { checkServeOptions, type ServeOptions } from "./options.ts";
import type { Server } from "./listener/server.ts";
import { startServer } from "./start_server.ts";

/**
 * Serves an app. Given as a module's URL or path, it runs in a pool of Workers, one for each request.
 * Given as a handler, a Transport or a `{ fetch }` object, it runs on this thread.
 *
 * It resolves once it can answer, and rejects with the app's own error if that does not load.
 *
 * @example
 * ```ts
 * import { serve } from "@bulkhead/http";
 *
 * await using server = await serve(new URL("./app.ts", import.meta.url), { port: 8000 });
 * await server.finished;
 * ```
 */
export async function serve(
  app: Target | string | URL,
  options: ServeOptions = {},
): Promise<Server> {
  const checked = checkServeOptions(options);
  return await startServer(app, checked, checked.cert ? "https" : "http", async (accept) => {
    if (checked.adapter === "deno") return listenOnDeno(checked, accept);
    return (await import("./listener/adapters/node.ts")).listenOnNode(checked, accept);
  });
}
