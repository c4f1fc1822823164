/** Prints what an app may do on each backend, and the log. */
import { workers } from "../../../server/mod.ts";

const { asked, backends, revoke = [], chdir, ...options } = JSON.parse(Deno.args[0]);
for (const descriptor of revoke) Deno.permissions.revokeSync(descriptor);
if (chdir) Deno.chdir(chdir);
const found = { log: [] };
const add = (line) => found.log.push(line);
for (const backend of backends) {
  const pool = workers(new URL("./rights.ts", import.meta.url), {
    backend,
    min: 1,
    max: 1,
    logger: { error: add, warn: add },
    ...options,
  });
  const request = new Request("http://app/", { method: "POST", body: JSON.stringify(asked) });
  const response = await pool.handle(request);
  found[backend] = response.ok ? await response.json() : response.status;
  await pool.close();
}
console.log(JSON.stringify(found));
