/** The shop on Node: undici-thread-interceptor passes each request to one of a thread for each core. */
import { createServer } from "node:http";
import { availableParallelism } from "node:os";
import process from "node:process";
import { isMainThread, parentPort, Worker } from "node:worker_threads";
import { getRequestListener } from "@hono/node-server";
import { Agent } from "undici";
import { createThreadInterceptor, wire } from "undici-thread-interceptor";

if (isMainThread) {
  const interceptor = createThreadInterceptor({ domain: ".local" });
  for (let count = 0; count < availableParallelism(); count++) {
    await interceptor.route("shop", new Worker(import.meta.filename));
  }
  const agent = new Agent().compose(interceptor);
  const server = createServer(({ method, url: path, headers }, response) => {
    agent.stream(
      { origin: "http://shop.local", method, path, headers },
      ({ statusCode, headers }) => response.writeHead(statusCode, headers),
    ).catch((error) => response.destroy(error));
  }).listen(0, "127.0.0.1", () => console.log(String(server.address().port)));
  // The pipe closes when the benchmark ends, however it ends.
  process.stdin.resume().on("end", () => process.exit());
} else {
  const { default: shop } = await import("./shop.mjs");
  wire({ server: getRequestListener(shop.fetch), port: parentPort });
}
