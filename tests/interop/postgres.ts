/** Debian's PostgreSQL with its stock settings, on a free loopback port. */
import { delay } from "@std/async/delay";
import { freePorts, start } from "./programs.ts";

const VERSIONS = "/usr/lib/postgresql";

/** Starts a server with one empty database, which `url` names. Disposing of it removes it. */
export async function postgres() {
  const [{ name: version }] = Deno.readDirSync(VERSIONS);
  // PostgreSQL refuses to run as root.
  const user = Deno.uid() === 0 ? ["--reuid=postgres", "--regid=postgres", "--clear-groups"] : [];
  const words = (program: string, ...args: string[]) => [
    ...user,
    `${VERSIONS}/${version}/bin/${program}`,
    ...args,
  ];
  const run = (args: string[]) => new Deno.Command("setpriv", { args, cwd: "/" }).output();
  const dir = await Deno.makeTempDir({ prefix: "bulkhead-" });
  await Deno.chmod(dir, 0o777);
  const data = `${dir}/data`;
  const made = await run(words("initdb", "-D", data, "-U", "postgres", "-A", "trust", "--no-sync"));
  if (!made.success) throw new Error(new TextDecoder().decode(made.stderr));
  const [port] = freePorts(1);
  const at = ["-h", "127.0.0.1", "-p", String(port)];
  const server = await start(
    "setpriv",
    words("postgres", "-D", data, "-k", dir, "-F", ...at),
    port,
  );
  for (let tries = 0; tries < 400 && !(await run(words("pg_isready", ...at))).success; tries++) {
    await delay(50);
  }
  return {
    url: `postgres://postgres@127.0.0.1:${port}/postgres`,
    async [Symbol.asyncDispose]() {
      // SIGTERM alone would wait for every client to leave.
      server.signal("SIGINT");
      await server[Symbol.asyncDispose]();
      await Deno.remove(dir, { recursive: true });
    },
  };
}
