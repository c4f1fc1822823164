/** Seeded runs of calls and faults in any order, over real sockets. */
import { createServer } from "node:http2";
import { assert, assertEquals } from "@std/assert";
import * as fc from "fast-check";
import { Agent, BalancedPool, Client, ClientError, Pool } from "../../../client/mod.ts";
import { TRANSITIONS } from "../../../client/states.ts";
import { deadOrigin, delay, HOST, ok, peer, seeded, streamOf, textOf } from "../util.ts";

const step = fc.oneof(
  {
    weight: 8,
    arbitrary: fc.record({
      send: fc.constantFrom("whole", "whole", "split", "closing", "dropped", "cut"),
      method: fc.constantFrom("GET", "GET", "POST", "PUT"),
      // What its handler does, from inside a callback.
      then: fc.constantFrom("", "", "", "", "pause", "send", "abort", "close", "destroy"),
    }),
  },
  { weight: 3, arbitrary: fc.record({ abort: fc.nat() }) },
  { weight: 6, arbitrary: fc.constantFrom("microtask", "io", "io", "timer") },
  { weight: 2, arbitrary: fc.constantFrom("lose", "lose", "refuse", "close", "destroy") },
);

/** A server that treats each request as its path says, and answers with that path. */
function http1(received: string[]) {
  const server = peer(async (wire) => {
    while (true) {
      const head = await wire.head();
      const path = head.split(" ")[1];
      received.push(path);
      if (head.includes("chunked")) await wire.head();
      if (path.includes("dropped")) return;
      const text = ok(path, path.includes("closing") ? "connection: close\r\n" : "");
      const cut = /split|cut/.test(path) ? -2 : Infinity;
      await wire.send(text.slice(0, cut));
      if (/cut|closing/.test(path)) return;
      if (cut < 0) await delay(0).then(() => wire.send(text.slice(cut)));
    }
  });
  return { ...server, lose: () => server.wires.forEach((wire) => wire.close()) };
}

async function http2(received: string[]) {
  const sockets = new Set();
  const server = createServer({ settings: { maxConcurrentStreams: 3 } });
  server.on("connection", (socket) => sockets.add(socket));
  server.on("stream", (stream, { ":path": path }) => {
    received.push(path);
    stream.on("error", () => {}).resume();
    if (path.includes("dropped")) return stream.close(2);
    if (stream.destroyed || stream.closed) return;
    stream.respond({ ":status": 200 });
    if (path.includes("closing")) stream.session.close();
    if (!/split|cut/.test(path)) return stream.end(path);
    stream.write(
      path.slice(0, -2),
      () => path.includes("cut") ? stream.destroy(new Error("cut")) : stream.end(path.slice(-2)),
    );
  });
  await new Promise((resolve) => server.listen(0, HOST, resolve));
  const lose = () => sockets.forEach((socket) => socket.destroy());
  return {
    origin: `http://${HOST}:${server.address().port}`,
    lose,
    [Symbol.asyncDispose]: () => new Promise((resolve) => (server.close(resolve), lose())),
  };
}

const KINDS = {
  Client: (origin, options) => new Client(origin, options),
  Pool: (origin, options) => new Pool(origin, { ...options, connections: 2 }),
  Agent: (_, options) => new Agent({ ...options, connections: 2 }),
  BalancedPool: (origin, options) =>
    new BalancedPool([origin, deadOrigin()], { ...options, connections: 2, cooldown: 1 }),
};

async function run(make, protocol: string, pipelining: number, steps): Promise<void> {
  const received: string[] = [];
  await using server = await (protocol === "h2" ? http2 : http1)(received);
  const { origin } = server;
  let refusals = 0;
  const refusing = ({ hostname, port }) =>
    refusals > 0 && refusals--
      ? Promise.reject(new Error("refused"))
      : Deno.connect({ hostname, port });
  const connector = steps.includes("refuse") ? refusing : undefined;
  const client = make(origin, { protocol, pipelining, connector });
  const states = ["idle"];
  client.addEventListener("statechange", ({ state }) => states.push(state));
  const calls = [];
  const pauses = [];

  function send({ send: fate, method, then }) {
    const call = {
      path: `/${calls.length}/${fate}`,
      method,
      abort: new AbortController(),
      text: "",
      ends: [],
    };
    calls.push(call);
    const body = method === "PUT" ? streamOf("x") : undefined;
    const end = (outcome) => {
      call.ends.push(outcome);
      if (then === "send") send({ send: "whole", method });
      if (then === "close" || then === "destroy") client[then]();
    };
    client.dispatch({ origin, path: call.path, method, body, signal: call.abort.signal }, {
      onResponse(_, controller) {
        if (then === "pause") {
          controller.pause(), pauses.push(delay(1).then(() => controller.resume()));
        }
        if (then === "abort") calls.at(-1).abort.abort("aborted");
      },
      onData(chunk, controller) {
        call.text += call.ends.length > 0 || controller.paused ? "out of turn" : textOf(chunk);
      },
      onEnd: () => end("ended"),
      onError: end,
    });
  }

  for (const step of steps) {
    if (step.send) send(step);
    else if (step.abort !== undefined) calls[step.abort % calls.length]?.abort.abort("aborted");
    else if (step === "lose") server.lose();
    else if (step === "refuse") refusals++;
    else if (step === "close" || step === "destroy") client[step]();
    else {await (step === "timer"
        ? delay(1)
        : step === "io"
        ? new Promise(setImmediate)
        : undefined);}
  }
  let timer;
  const stuck = new Promise((resolve) => timer = setTimeout(resolve, 5000, true));
  const hung = await Promise.race([client.close(), stuck]);
  const { stats } = client;
  await Promise.all(pauses);
  const outcomes = calls.map(({ ends }) => ends.length);
  clearTimeout(timer);
  await client.destroy();

  assert(!hung, `close did not end: ${JSON.stringify(stats)}`);
  assertEquals(stats, { connected: 0, connecting: 0, free: 0, queued: 0, running: 0 });
  assertEquals(outcomes, calls.map(() => 1));
  for (const { path, method, text, ends: [outcome] } of calls) {
    const arrivals = received.filter((seen) => seen === path).length;
    if (outcome === "ended") assertEquals(text, path);
    else {assert(
        path.startsWith(text) && (outcome === "aborted" || outcome instanceof ClientError),
        `${text} ${outcome}`,
      );}
    if (method !== "GET") assert(arrivals <= 1, `${method} ${path} arrived ${arrivals} times`);
    if (outcome.sent === false) assertEquals(arrivals, 0, `${path} was said to be unsent`);
  }
  for (const [i, state] of states.slice(1).entries()) {
    const legal = Object.values(TRANSITIONS[states[i]]).flatMap((next) =>
      next.empty ? Object.values(next) : next
    );
    assert(legal.includes(state), `${states[i]} to ${state}`);
  }
  assertEquals(client.state, client instanceof Client ? states.at(-1) : undefined);
}

for (const [kind, make] of Object.entries(KINDS)) {
  for (const protocol of ["http/1.1", "h2"]) {
    Deno.test(`${kind} ${protocol}: every request settles once, with its own bytes, through legal states`, async () => {
      const steps = fc.array(step, { maxLength: 30, size: "max" });
      await fc.assert(
        fc.asyncProperty(
          fc.constantFrom(1, 3),
          steps,
          (depth, steps) => run(make, protocol, depth, steps),
        ),
        { ...seeded(40), endOnFailure: true },
      );
      // The last of the servers' sockets.
      await delay(5);
    });
  }
}
