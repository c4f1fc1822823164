import { toFileUrl } from "@std/path";
import { project, ROOT } from "../cli/util.ts";
import { start } from "../harness.ts";

/** Gives the app's code `note(name, value)` and `gate(name)`, the harness's bindings. */
const PRELUDE = `import { bindings } from "${toFileUrl(ROOT)}/server/bindings.ts";
  const note = (name, value = true) => bindings().note([name, value]);
  const gate = (name = "go") => bindings().gate(name);`;

/** The harness's site, for an app given as its code. */
export async function running(code: string, options = {}) {
  const files = await project({ "app.ts": `${PRELUDE}\n${code}` });
  try {
    const site = await start({ app: toFileUrl(`${files.dir}/app.ts`), ...options });
    return {
      ...site,
      files,
      async [Symbol.asyncDispose]() {
        await site[Symbol.asyncDispose]();
        await files[Symbol.asyncDispose]();
      },
    };
  } catch (error) {
    await files[Symbol.asyncDispose]();
    throw error;
  }
}

/** A port that is taken for as long as the test holds it. */
export function takenPort() {
  const listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  return { port: listener.addr.port, [Symbol.dispose]: () => listener[Symbol.dispose]() };
}

export function freePort(): number {
  using taken = takenPort();
  return taken.port;
}
