/** Every load scenario: `deno task bench:load [--rounds=N] [--seconds=N] [words in a row's title…]`. */
import { fromFileUrl } from "@std/path";

// Each in a process of its own, so that none inherits another's heap.
for (
  const name of [
    "frameworks",
    "overload",
    "service",
    "shop",
    "node_apps",
    "server",
    "server_resources",
    "client",
    "client_memory",
  ]
) {
  const args = ["run", "-A", fromFileUrl(import.meta.resolve(`./${name}.ts`)), ...Deno.args];
  const { success } = await new Deno.Command(Deno.execPath(), { args }).spawn().status;
  if (!success) Deno.exitCode = 1;
}
