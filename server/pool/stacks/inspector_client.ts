/**
 * Reads the stack of a thread that does not yield. Only Deno's inspector can interrupt one, and only
 * over a WebSocket. Its port has no login, so it is on loopback and open only while a stack is read.
 */
import { mayInspect } from "../../runtime/inspector.ts";
import { granted } from "../../runtime/granted.ts";

/** The inspector cannot interrupt a call into native code. */
const PATIENCE_MS = 2000;
const MOST_FRAMES = 20;
const EXPRESSION = `(() => {
  const limit = Error.stackTraceLimit;
  Error.stackTraceLimit = ${MOST_FRAMES + 2};
  try { return String(new Error().stack); } finally { Error.stackTraceLimit = limit; }
})()`;
/** The frames of the expression, of Deno's event loop, and of the code that runs a request. */
const NOISE = [
  "(<anonymous>:",
  "at <anonymous>:",
  "ext:",
  ...["server/", "pipeline/target.", "pipeline/deno/"].map((path) =>
    new URL(`../../../${path}`, import.meta.url)
  ),
];

interface Reply {
  id?: number;
  result?: { targetInfos?: { targetId: string; url: string }[]; result?: { value?: string } };
}

let open: { client: InspectorClient; users: number } | undefined;
/** A session is closed before the next opens the inspector again. */
let closed: Promise<void> = Promise.resolve();

/** Whether the inspector is open because of this module. */
export let isOurs = false;

/**
 * The frames of the thread whose URL holds `mark`, one a line. It is empty if that runs none of the
 * app's code, or `hasEnded`.
 */
export async function readStack(mark: string, hasEnded: () => boolean): Promise<string> {
  if (
    !mayInspect() || !granted({ name: "net", host: "127.0.0.1" })
  ) {
    throw new Error("it needs --allow-sys=inspector and --allow-net=127.0.0.1");
  }
  await closed;
  const shared = open ??= { client: new InspectorClient(), users: 0 };
  shared.users++;
  let timer;
  try {
    const due = performance.now() + PATIENCE_MS;
    const late = new Promise<string>((resolve, reject) => {
      timer = setInterval(() => {
        if (hasEnded()) resolve("");
        else if (performance.now() > due) reject(new Error("the thread is inside a native call"));
      }, 20);
    });
    const lines = (await Promise.race([shared.client.evaluate(mark), late])).split("\n").slice(1);
    return lines.filter((line) => !NOISE.some((part) => line.includes(String(part)))).join("\n");
  } finally {
    clearInterval(timer);
    if (--shared.users === 0) {
      open = undefined;
      await (closed = shared.client.close());
    }
  }
}

class InspectorClient {
  readonly #inspector = process.getBuiltinModule("node:inspector");
  readonly #socket: WebSocket;
  readonly #opened: Promise<unknown>;
  readonly #closed: Promise<unknown>;
  readonly #replies = new Map<number | undefined, (reply: Reply) => void>();

  constructor() {
    if (!this.#inspector.url()) {
      this.#inspector.open(0, "127.0.0.1");
      isOurs = true;
    }
    const socket = this.#socket = new WebSocket(this.#inspector.url()!);
    this.#closed = new Promise((resolve) => socket.onclose = resolve);
    this.#opened = new Promise((resolve, reject) => {
      socket.onopen = resolve;
      socket.onerror = () => reject(new Error("Deno's inspector cannot be reached"));
    });
    socket.onmessage = ({ data }) => {
      const reply: Reply = JSON.parse(data);
      this.#replies.get(reply.id)?.(reply);
    };
  }

  async evaluate(mark: string): Promise<string> {
    await this.#opened;
    const { result: listed } = await this.#call({ method: "Target.getTargets" });
    const sessionId = listed?.targetInfos?.find(({ url }) => url.includes(mark))?.targetId;
    // The thread has ended meanwhile.
    if (!sessionId) return "";
    const params = { expression: EXPRESSION, silent: true };
    const { result } = await this.#call({ method: "Runtime.evaluate", sessionId, params });
    return result?.result?.value ?? "";
  }

  #call(message: object): Promise<Reply> {
    this.#socket.send(JSON.stringify({ id: ++lastId, ...message }));
    return new Promise((resolve) => this.#replies.set(lastId, resolve));
  }

  async close(): Promise<void> {
    this.#socket.close();
    await this.#closed;
    if (isOurs) this.#inspector.close();
    isOurs = false;
  }
}

/** It goes on across sessions, so that a thread's late reply is not taken for another's. */
let lastId = 0;
