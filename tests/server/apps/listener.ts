// A program that serves the test app with the options given as JSON, and prints where.
import { serve } from "../../../server/mod.ts";

const { app = import.meta.resolve("./app.ts"), ...options } = JSON.parse(Deno.args[0]);
const server = await serve(app, {
  hostname: "127.0.0.1",
  port: 0,
  workers: { bindings: { note() {} }, ...options },
});
console.log(server.url);
for await (const _ of Deno.stdin.readable);
await server.shutdown();
