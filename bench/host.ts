/** Serves one app in a process of its own, on Bulkhead or on a bare `Deno.serve`, and prints its port. */
const [app, options] = Deno.args as [string, string | undefined];
const local = { hostname: "127.0.0.1", port: 0 };

const server = options
  ? await (await import("../mod.ts")).serve(app, { ...local, ...JSON.parse(options) })
  : Deno.serve({ ...local, onListen() {} }, (await import(app)).default.fetch);
console.log(String((server.addr as Deno.NetAddr).port));

// The pipe closes when the benchmark ends, however it ends.
for await (const _ of Deno.stdin.readable);
Deno.exit();
