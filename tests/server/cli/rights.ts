/** Asks an app what it may do, under `deno serve` and under the CLI. */
import { assertEquals } from "@std/assert";
import { launch, LOCAL, MAIN, project, text } from "./util.ts";

export const PATHS = [".", "pub", "pub/a", "pub/secret", "pub/secret/open", "data", "a,b", "bin"];
export const HOSTS = ["a.test", "a.test:81", "*.b.test", "x.b.test", "10.0.0.0/8", "10.1.2.3"];
export const VARIABLES = ["A", "AB", "A*", "B"];

const FILES = ["pub/a", "pub/secret/key", "pub/secret/open", "data/a", "a,b", "bin/tool", "pid"];

// Files and variables are really opened. Of the rest, Deno is only asked.
const APP = `
  const may = {};
  const attempt = (what, act) => {
    try { may[what] = act() ?? "nothing"; } catch (error) { may[what] = error.name; }
  };
  const ask = (name, field, entries) => {
    for (const entry of entries) {
      const { state } = Deno.permissions.querySync({ name, [field]: entry });
      may[name + " " + entry] = state === "granted";
    }
  };
  const files = [...${JSON.stringify(FILES)}, "app.ts", "log", ${JSON.stringify(MAIN)}];
  for (const path of files) {
    attempt("read " + path, () => Deno.openSync(path).close() ?? "yes");
    attempt("write " + path, () => Deno.openSync(path, { write: true }).close() ?? "yes");
  }
  for (const name of ["A", "AB", "AC", "B", "PORT"]) attempt("env " + name, () => Deno.env.get(name));
  const hosts = ["a.test:80", "a.test:81", "x.b.test:80", "y.b.test:80", "10.1.2.3:80", "10.2.2.2:80"];
  ask("net", "host", [...hosts, "localhost:81"]);
  ask("import", "host", [...hosts, "jsr.io:443", "cdn.jsdelivr.net:443"]);
  ask("ffi", "path", files);
  ask("sys", "kind", ["uid", "hostname"]);
  ask("run", "command", ["ls", "./bin/tool", Deno.execPath()]);
  export default { fetch: () => Response.json(may) };`;

/** What the app may do, or the output of a server that did not start. */
async function rightsUnder(args: string[], options) {
  const env = { A: "1", AB: "2", AC: "3", B: "4" };
  await using server = launch(args, { ...options, env });
  const found = await server.until(/Listening on (http:[^\s"]+)/).catch(() => undefined);
  return found ? JSON.parse(await text(found[1]!)) : server.said.all;
}

/** Returns the CLI's line if it refuses what `deno serve` takes. Otherwise the two must agree. */
export async function compareRights(flags: string[], set?: object, backend = "thread") {
  await using files = await project({
    ...Object.fromEntries([...FILES, "log"].map((path) => [path, ""])),
    "deno.json": JSON.stringify({ permissions: set && { default: set } }),
    "app.ts": APP,
  });
  await Deno.chmod(`${files.dir}/bin/tool`, 0o755);
  const deno = await rightsUnder([...flags, ...LOCAL, "app.ts"], { ...files, deno: ["serve"] });
  const own = ["--workers=1", "--backend", backend];
  // A denial holds for the listener too, so its files are named only where none reaches them.
  if (
    !/"deny"|--deny-(read|write)( |$|\S*[=,]\.(,| |$))|ignore/.test(
      `${JSON.stringify(set)} ${flags.join(" ")}`,
    )
  ) {
    own.push("--pid=pid", "--log=log");
  }
  const ours = await rightsUnder([...flags, "app.ts", ...LOCAL, ...own], files);
  if (typeof ours === "string" && typeof deno !== "string") return ours;
  const message = `${backend}: ${flags.join(" ")} with ${JSON.stringify(set)}`;
  if (typeof deno !== "string") assertEquals(ours, deno, message);
  // Under a bare --deny-net it cannot listen, while the CLI only keeps the app off the network.
  else if (/Requires net access/.test(deno) && typeof ours !== "string") {
    assertEquals(Object.keys(ours).filter((what) => /^net/.test(what) && ours[what]), [], message);
  } else assertEquals(typeof ours, "string", `${message}: ${deno}`);
  return undefined;
}
