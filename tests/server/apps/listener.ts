// A program that serves the test app with the options given as JSON, and prints where.
import { serve } from "../../../server/mod.ts";

const server = await serve(new URL("./app.ts", import.meta.url), {
  hostname: "127.0.0.1",
  port: 0,
  workers: { bindings: { note() {} }, ...JSON.parse(Deno.args[0]) },
});
console.log(server.url);
for await (const _ of Deno.stdin.readable);
await server.shutdown();
