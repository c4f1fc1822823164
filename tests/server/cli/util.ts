import { assert, assertEquals, assertMatch } from "@std/assert";
import { delay } from "@std/async/delay";
import { dirname, fromFileUrl, join } from "@std/path";

export const ROOT = fromFileUrl(new URL("../../..", import.meta.url)).slice(0, -1);
/** tests/install runs these tests again, on the package that npm has put in this node_modules. */
export const INSTALLED = Deno.env.get("BULKHEAD_NODE_MODULES");
export const MAIN = INSTALLED
  ? join(INSTALLED, "@bulkhead/http/dist/bin.js")
  : join(ROOT, "server/cli/main.ts");
export const LOCAL = ["--host", "127.0.0.1", "--port", "0"];
/** For a test that makes one request at a time. Each Worker is a quarter of the cost of a start. */
export const ALONE = [...LOCAL, "--workers=1"];
const PATIENCE_MS = 30_000;

/** An app that answers with `expression`, which sees `request` and `context`. */
export const answering = (expression: string) =>
  `export default async (request, context) => new Response(${expression});`;

/** A folder of files that goes when it is disposed of. */
export async function project(files: Record<string, string | Uint8Array> = {}) {
  const dir = await Deno.realPath(await Deno.makeTempDir({ prefix: "bulkhead-" }));
  const write = async (name: string, content: string | Uint8Array) => {
    await Deno.mkdir(dirname(join(dir, name)), { recursive: true });
    const bytes = typeof content === "string" ? new TextEncoder().encode(content) : content;
    await Deno.writeFile(join(dir, name), bytes);
  };
  for (const [name, content] of Object.entries(files)) await write(name, content);
  return {
    dir,
    write,
    read: (name: string) => Deno.readTextFile(join(dir, name)),
    has: (name: string) => Deno.lstat(join(dir, name)).then(() => true, () => false),
    [Symbol.asyncDispose]: () => Deno.remove(dir, { recursive: true }),
  };
}

export interface Launch {
  dir?: string;
  env?: Record<string, string>;
  /** What comes between `deno` and the CLI's own arguments. */
  deno?: string[];
  /** Its `ulimit -n`. */
  descriptors?: number;
}

/** Starts the CLI, and keeps all that it prints. Disposing of it kills it. */
export function launch(
  args: string[],
  { dir = ROOT, env, deno = ["run", "-A", MAIN], descriptors }: Launch = {},
) {
  const limit = descriptors ? ["sh", "-c", 'ulimit -n "$0" && exec "$@"', String(descriptors)] : [];
  const [program, ...words] = [...limit, Deno.execPath(), ...deno, ...args];
  const child = new Deno.Command(program!, {
    args: words,
    cwd: dir,
    env: { NO_COLOR: "1", DENO_NO_PROMPT: "1", PORT: "", BULKHEAD_ENV: "", INIT_CWD: "", ...env },
    stdin: "null",
    stdout: "piped",
    stderr: "piped",
  }).spawn();
  const said = { stdout: "", stderr: "", all: "" };
  let news = Promise.withResolvers<void>();
  let over = false;
  const reading = (["stdout", "stderr"] as const).map(async (name) => {
    for await (const text of child[name].pipeThrough(new TextDecoderStream())) {
      said[name] += text;
      said.all += text;
      news.resolve();
      news = Promise.withResolvers();
    }
  });
  const exited = Promise.all([child.status, ...reading]).then(([{ code }]) => {
    over = true;
    news.resolve();
    return code;
  });

  /** Resolves with the `nth` match in whole lines of the output. */
  async function until(pattern: RegExp, nth = 1) {
    let late = false;
    const timer = setTimeout(() => (late = true, news.resolve()), PATIENCE_MS);
    try {
      for (;; await news.promise) {
        const lines = said.all.slice(0, said.all.lastIndexOf("\n") + 1);
        const match = [...lines.matchAll(new RegExp(pattern, "gm"))][nth - 1];
        if (match) return match;
        assert(!over && !late, `No ${pattern} in:\n${said.all}`);
      }
    } finally {
      clearTimeout(timer);
    }
  }

  let reloads = 0;
  return {
    pid: child.pid,
    said,
    exited,
    until,
    signal: (name: Deno.Signal) => child.kill(name),
    stop: () => (child.kill("SIGTERM"), exited),
    /** Sends SIGHUP, and resolves with the line that says how it went. */
    async reload() {
      child.kill("SIGHUP");
      return (await until(/(Reloaded|Cannot reload).*/, ++reloads))[0];
    },
    async [Symbol.asyncDispose]() {
      try {
        child.kill(deno[0] === "task" ? "SIGTERM" : "SIGKILL");
      } catch { /* It has ended. */ }
      await exited;
    },
  };
}

/** Starts the CLI, and resolves once it listens. */
export async function serving(args: string[], options: Launch = {}) {
  const cli = launch(args, options);
  try {
    const [, url] = await cli.until(/Listening on ([^\s"]+)/);
    const admin = /Admin on ([^\s"]+)/.exec(cli.said.all)?.[1] as string;
    return { ...cli, url: url!, admin, text: (path = "/") => text(url + path) };
  } catch (error) {
    await cli[Symbol.asyncDispose]();
    throw error;
  }
}

export async function text(url: string, init?: RequestInit) {
  return await (await fetch(url, init)).text();
}

export async function status(url: string, init?: RequestInit) {
  const response = await fetch(url, init);
  await response.arrayBuffer();
  return response.status;
}

/** Asserts that the CLI fails with one line, which matches. */
export async function refuses(args: string[], options: Launch, pattern: RegExp) {
  await using cli = launch(args, options);
  const listens = cli.until(/Listening on/).then(() => "it listens", () => cli.exited);
  assertEquals(await listens, 1, cli.said.all);
  assertMatch(cli.said.stderr, /^bulkhead: [^\n]+\n$/);
  assertMatch(cli.said.stderr.trim(), pattern);
  return cli.said;
}

/** Runs them two at a time: quicker than one, without starving the machine. */
export async function inPairs<T>(cases: T[], run: (one: T, at: number) => Promise<unknown>) {
  const left = cases.entries();
  const lanes = [0, 1].map(async () => {
    for (const [at, one] of left) await run(one, at);
  });
  await Promise.allSettled(lanes);
  await Promise.all(lanes);
}

/** For what another process gives no notice of: asks until the answer is truthy. */
export async function eventually<T>(ask: () => T | Promise<T>): Promise<T> {
  for (const limit = Date.now() + PATIENCE_MS;;) {
    const answer = await ask();
    if (answer) return answer;
    assert(Date.now() < limit, `Never true: ${ask}`);
    await delay(20);
  }
}

/** Whether a process is there, and is no zombie. */
export function isRunning(pid: number) {
  try {
    if (Deno.build.os === "linux") return !/\) Z /.test(Deno.readTextFileSync(`/proc/${pid}/stat`));
    Deno.kill(pid, 0);
    return true;
  } catch {
    return false;
  }
}

/** Keeps `count` loops calling `request` until stopped, and counts what they give or throw. */
export function load(count: number, request: () => Promise<string>) {
  const seen = new Map<string, number>();
  let on = true;
  const loops = Array.from({ length: count }, async () => {
    while (on) {
      const outcome = await request().catch((error) => `${error} ${error.cause ?? ""}`);
      seen.set(outcome, (seen.get(outcome) ?? 0) + 1);
    }
  });
  const stop = () => (on = false, Promise.all(loops).then(() => [...seen.keys()].sort()));
  return { seen, stop, [Symbol.asyncDispose]: () => stop().then(() => {}) };
}

/** A request whose body stays open, so that a handler that reads it waits until `release`. */
export function held(url: string, init = {}) {
  const { readable, writable } = new TransformStream<Uint8Array, Uint8Array>();
  const writer = writable.getWriter();
  writer.write(new Uint8Array([46])).catch(() => {});
  const outcome = fetch(url, { ...init, method: "POST", body: readable })
    .then(async (response) => `${response.status} ${await response.text()}`)
    .catch(() => "cut");
  return { outcome, release: () => (writer.close().catch(() => {}), outcome) };
}
