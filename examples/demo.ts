// What `deno task serve` runs when it is given no module.
import { clientGone, HttpError, router } from "../mod.ts";

const encoder = new TextEncoder();

export default router()
  .get("/", () => new Response("Hello from a Worker\n"))
  .get("/block", (request, context) => {
    const ms = Number(new URL(request.url).searchParams.get("ms") ?? 5000);
    if (!(ms >= 0 && ms <= 30_000)) throw new HttpError(400, "ms must be from 0 to 30000");
    // This loop never yields. On `deno serve` it would stall every other request.
    for (const end = Date.now() + ms; Date.now() < end && !clientGone(context););
    return new Response(`Blocked a thread for ${ms} ms\n`);
  })
  .get("/crash", () => {
    // On `deno serve` an error that nothing catches ends the process.
    setTimeout(() => {
      throw new Error("The demo crashed, as it was asked to");
    });
    return new Promise<Response>(() => {});
  })
  .get("/stream", () => {
    async function* count() {
      for (let n = 1; n <= 5; n++) {
        yield encoder.encode(`${n}\n`);
        await new Promise((resolve) => setTimeout(resolve, 200));
      }
    }
    const headers = { "content-type": "text/plain" };
    return new Response(ReadableStream.from(count()), { headers });
  })
  .all("/echo", (request) => {
    const headers = { "content-type": "application/octet-stream" };
    return new Response(request.body, { headers });
  });
