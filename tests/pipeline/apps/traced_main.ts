/** Serves traced.ts, prints its URL, and stops when its input ends. */
import { serve } from "../../../server/mod.ts";

await using server = await serve(new URL("./traced.ts", import.meta.url), {
  hostname: "127.0.0.1",
  port: 0,
  config: { next: Deno.args[0] },
  workers: { backend: Deno.args[1] as "thread" },
});
console.log(String(server.url));
await new Response(Deno.stdin.readable).text();
