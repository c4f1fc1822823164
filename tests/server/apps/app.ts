// The app that the server's tests run. It tells them what it sees through the `note` binding, and
// waits for them through `gate`.
import { getTrailers, setTrailers } from "../../../pipeline/messages/trailers.ts";
import { HttpError } from "../../../pipeline/messages/http_error.ts";
import { bindings } from "../../../server/bindings.ts";
import { clientGone, listenerOf } from "../../../server/listener_info.ts";

const worker = await Promise.resolve(crypto.randomUUID());
const bytes = (text) => new TextEncoder().encode(text);
const never = () => new Promise(() => {});
let served = 0;

function exists(path) {
  try {
    return Deno.statSync(path) !== undefined;
  } catch {
    return false;
  }
}

const routes = {
  hello: () => new Response("hello"),
  who: () => Response.json({ worker, served, pid: Deno.pid }),
  config: ({ context }) => Response.json(context.config),
  print() {
    console.log("\0\0\0\0 not a frame");
    return new Response("printed");
  },
  inspect: async ({ request, context }) =>
    Response.json({
      isRequest: request instanceof Request,
      aborted: request.signal.aborted,
      method: request.method,
      url: request.url,
      headers: Object.fromEntries(request.headers),
      remoteAddr: context.remoteAddr,
      body: await request.text(),
    }),
  async reply({ request }) {
    const { body, ...init } = await request.json();
    return new Response(body, init);
  },
  sized: ({ query }) => new Response(new Uint8Array(Number(query.size)).fill(7)),
  blob: () => new Response(new Blob(["a", "bc"])),
  echo: ({ request }) => new Response(request.body),
  async count({ request, note }) {
    let size = 0;
    try {
      for await (const chunk of request.body) {
        if ((size += chunk.length) === chunk.length) note("reading");
      }
    } catch (error) {
      note("failed", error.name);
      throw error;
    }
    note("read", size);
    return new Response(String(size));
  },
  refuse: () => new Response("no", { status: 401 }),
  async wait({ note, gate }) {
    note("running", worker);
    await gate("go");
    return new Response(worker);
  },
  hang({ request, note }) {
    request.signal.onabort = () => note("aborted", request.signal.reason.name);
    note("running");
    return new Promise((_, reject) =>
      request.signal.addEventListener("abort", () => reject(request.signal.reason))
    );
  },
  deaf: ({ note }) => (note("running"), never()),
  succeed({ request, context, note }) {
    const { signal } = request;
    const turn = () => new Promise((resolve) => setTimeout(resolve));
    context.waitUntil(context.completed.then(turn).then(() => note("after", signal.aborted)));
    return new Response(ReadableStream.from([bytes("fine")]));
  },
  sleep({ context, note }) {
    note("running");
    note("woke", clientGone(context, Infinity));
    return new Response("late");
  },
  poll({ context, note }) {
    note("running");
    while (!clientGone(context));
    note("woke", true);
    return new Response("late");
  },
  spin({ query, note }) {
    note("running", Deno.pid);
    const word = new Int32Array(new SharedArrayBuffer(4));
    while (!exists(query.until)) if (!query.hot) Atomics.wait(word, 0, 0, 5);
    return new Response("spun");
  },
  yieldThenBlock: ({ context }) =>
    new Response(ReadableStream.from(function* () {
      yield bytes("first");
      clientGone(context, Infinity);
    }())),
  endless({ note }) {
    let made = 0;
    return new Response(
      new ReadableStream({
        pull(controller) {
          controller.enqueue(new Uint8Array(65536));
          note("made", made += 65536);
        },
        cancel: () => void note("cancelled"),
      }),
    );
  },
  events({ context, query }) {
    const start = (controller) => {
      controller.enqueue(bytes("data: hello\n\n"));
      if (!query.polite) return;
      listenerOf(context).draining.onabort = () => {
        controller.enqueue(bytes("data: bye\n\n"));
        controller.close();
      };
    };
    const type = query.polite ? "text/plain" : "text/event-stream";
    return new Response(new ReadableStream({ start }), { headers: { "content-type": type } });
  },
  later({ context, note, gate }) {
    context.waitUntil(gate("go").then(() => note("finished")));
    return new Response("sent");
  },
  laterForEver: ({ context }) => (context.waitUntil(never()), new Response("sent")),

  throws() {
    throw new Error("secret thrown");
  },
  rejects: () => Promise.reject(new Error("secret rejected")),
  returns: () => "secret returned",
  exits: () => Deno.exit(3),
  timer() {
    setTimeout(() => {
      throw new Error("secret timer");
    });
    return never();
  },
  stray: () => (Promise.reject(new Error("secret stray")), never()),
  afterwards({ gate }) {
    gate("go").then(() => Promise.reject(new Error("secret afterwards")));
    return new Response("fine");
  },
  teapot() {
    throw new HttpError(418, "Short and stout");
  },
  breaks: ({ query, gate }) =>
    new Response(
      ReadableStream.from(async function* () {
        yield bytes("part");
        await gate("go");
        if (query.by === "exit") Deno.exit(1);
        if (query.by === "throw") throw new Error("secret midway");
        if (query.by === "string") yield "text";
        if (query.by === "excess") yield bytes("far too much");
        if (query.by === "timer") await routes.timer();
      }()),
      { headers: query.length ? { "content-length": query.length } : {} },
    ),
  hog({ query }) {
    const kept = [];
    for (let step = 0; step < 600; step++) {
      kept.push(query.buffers ? new Uint8Array(2 ** 20).fill(1) : Array(2 ** 17).fill(step + 0.5));
    }
    return never().then(() => kept);
  },
  read: async ({ query }) =>
    new Response(await Deno.readTextFile(query.path).catch((error) => error.name)),

  supports: ({ context }) => Response.json(listenerOf(context).supports),
  hints({ context }) {
    listenerOf(context).earlyHints({ link: "</a.css>; rel=preload" });
    return new Response("page");
  },
  async trailers({ request }) {
    const body = await request.text();
    const got = (await getTrailers(request)).get("x-sum") ?? "none";
    return setTrailers(new Response(body), () => ({ "x-got": got }));
  },
  async call({ request, context, query }) {
    try {
      return Response.json({
        result: Deno.inspect(await bindings(context)[query.name](await request.json())),
      });
    } catch (error) {
      if (error instanceof HttpError) throw error;
      return Response.json({
        ...error,
        type: error.constructor.name,
        message: error.message,
        cause: error.cause?.message,
      });
    }
  },
  socket({ request, query, note }) {
    const { socket, response } = Deno.upgradeWebSocket(request, { protocol: query.protocol });
    socket.onclose = ({ code, reason }) => note("closed", { code, reason });
    socket.onmessage = ({ data }) => {
      if (data === "close") socket.close(4001, "asked");
      else if (data === "crash") throw new Error("secret socket");
      else if (data === "flood") {
        for (let i = 0; i < 64; i++) {
          socket.send(new Uint8Array(2 ** 20));
        }
      } else if (data === "block") routes.spin({ query, note });
      else socket.send(data);
    };
    if (query.then === "throw") throw new Error("secret upgrade");
    return query.then === "refuse" ? new Response("no", { status: 403 }) : response;
  },
};

export default {
  fetch(request, context) {
    served++;
    const url = new URL(request.url);
    const query = Object.fromEntries(url.searchParams);
    const note = (name, value) => bindings().note([name + (query.id ?? ""), value]);
    const gate = (name) => bindings().gate(name + (query.id ?? ""));
    return routes[url.pathname.split("/")[1]]({ request, context, query, note, gate });
  },
  onListen: (address) => bindings().note(["listening", address]),
};
