/**
 * The command line: `deno run -A @bulkhead/http/cli [app.ts] [flags]`. See `--help`.
 *
 * @module
 */
import { serve } from "../listener/serve.ts";
import { help, parseFlags } from "./flags.ts";

try {
  const flags = parseFlags(Deno.args);
  if (flags.help) {
    console.log(help());
    Deno.exit(0);
  }
  const { app, isolation, backend, timeout } = flags;
  const server = await serve(app ?? new URL("../../examples/demo.ts", import.meta.url), {
    hostname: flags.host ?? (app ? undefined : "127.0.0.1"),
    port: flags.port,
    maxBody: flags["max-body"],
    workers: { max: flags.workers, isolation, backend, timeout, maxMemory: flags["max-memory"] },
  });
  console.log(`Listening on ${server.url}`);
  for (const signal of ["SIGINT", "SIGTERM"] as const) {
    Deno.addSignalListener(signal, () => server.shutdown({ timeout: flags.drain }));
  }
  await server.finished;
  Deno.exit(0);
} catch (error) {
  console.error(`bulkhead: ${(error as Error).message}`);
  Deno.exit(1);
}
