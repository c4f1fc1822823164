/** Serves one app in a process of its own, on Bulkhead or on a bare `Deno.serve`, and prints its port. */
const [app, json] = Deno.args as [string, string | undefined];
const local = { hostname: "127.0.0.1", port: 0 };

async function onBulkhead({ cached = false, ...options }) {
  const { cache, pipeline, serve, workers } = await import("../mod.ts");
  const target = cached ? pipeline().use(cache()).to(workers(app)) : app;
  return await serve(target, { ...local, ...options });
}

const server = json
  ? await onBulkhead(JSON.parse(json))
  : Deno.serve({ ...local, onListen() {} }, (await import(app)).default.fetch);
console.log(String((server.addr as Deno.NetAddr).port));

// The pipe closes when the benchmark ends, however it ends.
for await (const _ of Deno.stdin.readable);
Deno.exit();
