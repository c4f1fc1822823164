import { assert } from "@std/assert";
import { delay } from "@std/async/delay";
import { DELIMITER, dirname, fromFileUrl, join } from "@std/path";

export const ROOT = fromFileUrl(new URL("../../", import.meta.url));

export interface Where {
  cwd?: string;
  env?: Record<string, string>;
}

const LIMIT_MS = 300_000;
// An installed command looks for `deno` there.
const PATH = dirname(Deno.execPath()) + DELIMITER + Deno.env.get("PATH");

function spawn([program, ...args]: string[], { cwd = ROOT, env }: Where): Deno.ChildProcess {
  return new Deno.Command(program === "deno" ? Deno.execPath() : program!, {
    args,
    cwd,
    env: { PATH, NO_COLOR: "1", DENO_NO_UPDATE_CHECK: "1", ...env },
    stdin: "null",
    stdout: "piped",
    stderr: "piped",
  }).spawn();
}

/** Runs a command to its end. `deno` is the one that runs the tests. */
export async function attempt(command: string[], where: Where = {}) {
  const child = spawn(command, where);
  const timer = setTimeout(() => child.kill("SIGKILL"), LIMIT_MS);
  const { success, stdout, stderr } = await child.output();
  clearTimeout(timer);
  const decoder = new TextDecoder();
  return { success, stdout: decoder.decode(stdout), stderr: decoder.decode(stderr) };
}

/** What a command printed. It must succeed. */
export async function run(command: string[], where: Where = {}): Promise<string> {
  const { success, stdout, stderr } = await attempt(command, where);
  assert(success, `${command.join(" ").slice(0, 200)} failed:\n${stdout}${stderr}`);
  return stdout;
}

/** Starts a program that runs until it is disposed of. */
export function background(command: string[], where: Where = {}) {
  const child = spawn(command, where);
  let output = "";
  let running = true;
  const collect = async (stream: ReadableStream<Uint8Array<ArrayBuffer>>) => {
    for await (const text of stream.pipeThrough(new TextDecoderStream())) output += text;
  };
  const ended = Promise.all([
    child.status.then(() => running = false),
    collect(child.stdout),
    collect(child.stderr),
  ]);
  return {
    pid: child.pid,
    /** Resolves with the first truthy result of `look`, which gets the output so far. */
    async until<T>(look: (output: string) => T | Promise<T>): Promise<NonNullable<T>> {
      for (const end = Date.now() + LIMIT_MS; running && Date.now() < end;) {
        const seen = await look(output);
        if (seen) return seen;
        await delay(20);
      }
      throw new Error(`${command.join(" ")} did not get ready:\n${output}`);
    },
    async [Symbol.asyncDispose]() {
      if (running) child.kill("SIGTERM");
      await ended;
    },
  };
}

/** A folder outside the checkout, with these files in it. */
export function folder(files: Record<string, string> = {}) {
  const path = Deno.realPathSync(Deno.makeTempDirSync({ prefix: "bulkhead-" }));
  const write = (name: string, text: string) => {
    Deno.mkdirSync(dirname(join(path, name)), { recursive: true });
    Deno.writeTextFileSync(join(path, name), text);
  };
  for (const [name, text] of Object.entries(files)) write(name, text);
  return { path, write, [Symbol.dispose]: () => Deno.removeSync(path, { recursive: true }) };
}

/** The files that a commit of the working tree would hold, relative to the root. */
export async function projectFiles(): Promise<string[]> {
  const list = async (...flags: string[]) =>
    (await run(["git", "ls-files", "-z", ...flags])).split("\0").filter(Boolean);
  const deleted = new Set(await list("--deleted"));
  return (await list("--cached", "--others", "--exclude-standard"))
    .filter((path) => !deleted.has(path));
}

/** A file of the project, by its path from the root. */
export function read(path: string): string {
  return Deno.readTextFileSync(join(ROOT, path));
}
