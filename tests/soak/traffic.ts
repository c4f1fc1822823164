/** The requests of a soak, and what each must come to. */
import { assert, assertEquals } from "@std/assert";
import { delay } from "@std/async/delay";
import { checksum, payload, random } from "./payload.ts";

// Shares of 1,000. Those that cost a Worker are scaled by `crashes`, since a start is slow.
const USUAL = { stream: 60, echo: 40, throw: 20, midway: 5, block: 1, wait: 3, leave: 10, slow: 2 };
const CRASHES = ["exit", "timer", "stray", "late"];
// Most sleep, so that those which spin leave the others some of the cores.
const RUNAWAYS = ["loop", "microtasks", "regex", "syscalls"].flatMap((kind) => [kind, "sleep"]);

function choose(next, crashes) {
  if (next() < crashes) return CRASHES[Math.floor(next() * CRASHES.length)];
  let ticket = next() * 1000;
  for (const [kind, share] of Object.entries(USUAL)) if ((ticket -= share) < 0) return kind;
  return "plain";
}

/** Sends request number `id`, checks what comes of it, and returns the name of that outcome. */
export async function send(client, id, { app, seed, crashes, isOverloaded, kind: forced }) {
  const next = random(id ^ seed * 0x10001);
  const kind = forced ?? choose(next, crashes);
  const sizeOf = () => Math.floor(next() * (next() < 0.98 ? 2000 : 400_000));
  const upload = payload(id, sizeOf());
  const size = kind === "slow" || kind === "leave" ? 1_500_000 : sizeOf();
  const route = { slow: "stream", leave: next() < 0.5 ? "wait" : "stream" }[kind] ?? kind;
  const body = next() < 0.1
    ? ReadableStream.from([upload.slice(0, 100), upload.slice(100)])
    : upload;
  const leaving = kind === "leave" ? new AbortController() : undefined;
  const timer = leaving && setTimeout(() => leaving.abort(), next() * 30);
  const overloadedAtFirst = isOverloaded();

  let response;
  let received;
  try {
    response = await client.request(`/${route}/${id}/${size}`, {
      method: "POST",
      body,
      signal: leaving?.signal,
    });
    received = kind === "slow" ? await readSlowly(response) : await response.bytes();
  } catch (error) {
    if (leaving?.signal.aborted && error === leaving.signal.reason) return "left";
    if (kind === "midway") return "cut";
    throw new Error(`Request ${id} (${kind}) failed`, { cause: error });
  } finally {
    clearTimeout(timer);
  }

  const about = `request ${id} (${kind})`;
  if (response.status === 503 && (overloadedAtFirst || isOverloaded())) return "refused";
  if (["throw", "exit", "timer", "stray"].includes(kind)) {
    assertEquals(response.status, 500, about);
    return kind;
  }
  // Node holds a first write back for a tick, so its response can fail before any of it has gone.
  if (kind === "midway" && app === "node_app" && response.status === 500) return "cut";
  assert(kind !== "midway", `${about} looked whole, with status ${response.status}`);
  assertEquals([response.status, response.headers.get("x-id")], [200, String(id)], about);
  if (kind !== "echo") assertEquals(response.headers.get("x-sum"), checksum(upload), about);
  assert(Buffer.compare(received, kind === "echo" ? upload : payload(id + 1, size)) === 0, about);
  return kind === "leave" ? "plain" : kind;
}

/** Sends a request whose thread has to be stopped by force. False if it was refused instead. */
export async function runAway(client, number, isOverloaded) {
  const kind = RUNAWAYS[number % RUNAWAYS.length];
  const overloadedAtFirst = isOverloaded();
  const response = await client.request(`/runaway/${kind}`);
  await response.bytes();
  if (response.status === 503 && (overloadedAtFirst || isOverloaded())) return false;
  assertEquals(response.status, 504, kind);
  return true;
}

async function readSlowly(response) {
  const chunks = [];
  for await (const chunk of response.body) await delay(chunks.push(chunk) % 4 ? 0 : 10);
  return Buffer.concat(chunks);
}
