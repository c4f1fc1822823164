import type { Target } from "../../pipeline/types.ts";
import type { ServeOptions } from "../listener/options.ts";
import type { Server } from "../listener/server.ts";
import { serve } from "../serve.ts";
import { cannotListen, failureText } from "./failure.ts";

/** `serve`, with errors that name the mend, and a socket file that comes and goes with it. */
export async function listen(target: Target, options: ServeOptions): Promise<Server> {
  const { path, hostname = "0.0.0.0", port = 8000, cert } = options;
  try {
    if (path) await removeIfStale(path);
    const server = await serve(target, options);
    if (path) addEventListener("unload", () => server.state === "closed" || remove(path));
    return server;
  } catch (error) {
    if (cert && /key|certificate|pem|tls/i.test(failureText(error))) {
      throw new Error(`Cannot use --cert with --key: ${failureText(error)}; give a matching pair`);
    }
    if (path) throw cannotListen(error, path, ["--socket", "--socket"]);
    throw cannotListen(error, `${hostname}:${port}`, ["--port", "--host"]);
  }
}

/** A process that was killed leaves its socket's file, which nothing answers on. */
async function removeIfStale(path: string): Promise<void> {
  try {
    if (Deno.lstatSync(path).isSocket) (await Deno.connect({ transport: "unix", path })).close();
  } catch (error) {
    if (error instanceof Deno.errors.ConnectionRefused) remove(path);
  }
}

function remove(path: string): void {
  try {
    Deno.removeSync(path);
  } catch { /* Listening says so if it matters. */ }
}
