/** Routes that wait and stream. Every server under test runs this same module. */
const CHUNK = new Uint8Array(65536);
const EVENT = new TextEncoder().encode("data: tick\n\n");
const streams = new Set<ReadableStreamDefaultController>();
let channel: BroadcastChannel | undefined;

function tick(): void {
  for (const stream of streams) stream.enqueue(EVENT.slice());
}

function listen(): BroadcastChannel {
  return channel ??= Object.assign(new BroadcastChannel("ticks"), { onmessage: tick });
}

const ROUTES: Record<string, (size: number, request: Request) => Response | Promise<Response>> = {
  hello: () => new Response("hello"),
  wait: (ms) => new Promise((resolve) => setTimeout(() => resolve(new Response("hello")), ms)),
  async up(_, request) {
    let size = 0;
    for await (const chunk of request.body!) size += chunk.length;
    return new Response(String(size));
  },
  down(size) {
    const pull = (out: ReadableStreamDefaultController) =>
      (size -= CHUNK.length) < 0 ? out.close() : out.enqueue(CHUNK);
    return new Response(new ReadableStream({ pull }));
  },
  events() {
    listen();
    let own: ReadableStreamDefaultController;
    const body = new ReadableStream({
      start(controller) {
        streams.add(own = controller);
        controller.enqueue(new TextEncoder().encode(": open\n\n"));
      },
      cancel: () => void streams.delete(own),
    });
    return new Response(body, { headers: { "content-type": "text/event-stream" } });
  },
  tick() {
    listen().postMessage(null);
    tick();
    return new Response("hello");
  },
};

export default {
  fetch(request: Request): Response | Promise<Response> {
    const [, , , route, size] = request.url.split("/");
    return ROUTES[route!]!(Number(size), request);
  },
};
