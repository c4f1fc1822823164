/** The app's rights under the CLI, against `deno serve` itself, over generated sets and flags. */
import { assert, assertMatch } from "@std/assert";
import * as fc from "fast-check";
import { compareRights, HOSTS, PATHS, VARIABLES } from "../server/cli/rights.ts";
import { inPairs } from "../server/cli/util.ts";

const SEED = Number(Deno.env.get("SEED") ?? 1);
const RUNS = Number(Deno.env.get("RUNS") ?? 80);
const ENTRIES = {
  read: PATHS,
  write: PATHS,
  ffi: PATHS,
  net: [...HOSTS, ":81"],
  import: [...HOSTS.slice(0, 2), "jsr.io"],
  env: VARIABLES,
  sys: ["uid", "hostname"],
  run: ["ls", "./bin/tool"],
};
const names = Object.keys(ENTRIES);
const verbsOf = (name) => ["allow", "deny", ...name === "read" || name === "env" ? ["ignore"] : []];
// A denial holds for the listener too, which has to read the project. And Deno lets a program run
// that is both allowed and denied by its bare name, which the CLI does not.
const NEVER_DENIED = { read: ".", run: "ls" };
const entriesOf = (name, verb) =>
  ENTRIES[name].filter((entry) => verb === "allow" || entry !== NEVER_DENIED[name]);
const list = (entries) => fc.uniqueArray(fc.constantFrom(...entries), { maxLength: 3 });

const flag = fc.constantFrom(...names, "read", "write", "env").chain((name) =>
  fc.constantFrom("allow", ...verbsOf(name)).chain((verb) =>
    list(entriesOf(name, verb).filter((entry) => entry !== "a,b")).map((entries) =>
      `--${verb}-${name}=${entries}`.replace(/=$/, "")
    )
  )
);
const scope = (name, verb) =>
  fc.oneof(fc.boolean(), list(entriesOf(name, verb).filter((entry) => entry !== ":81")));
const some = (model) => fc.record(model, { requiredKeys: [] });
const rule = (name) =>
  fc.oneof(
    scope(name, "allow"),
    some(Object.fromEntries(verbsOf(name).map((verb) => [verb, scope(name, verb)]))),
  );
const set = some({
  all: fc.boolean(),
  ...Object.fromEntries(names.map((name) => [name, rule(name)])),
});
// With no flag that allows anything, the app has the CLI's own rights.
const first = fc.constantFrom("-P", "-P", "-P=default", "-S=uid", "-RE");
const flags = fc.array(flag, { maxLength: 10, size: "max" });

// Deno forgets a bare --deny-write if --allow-run has a list. The CLI does not.
const sound = fc.tuple(first, flags, set).filter(([, flags, set]) =>
  !(flags.includes("--deny-write") || set.write?.deny === true) ||
  !(flags.some((flag) => flag.startsWith("--allow-run=")) || (set.run?.allow ?? set.run)?.length)
);

Deno.test("the app has the rights that deno serve gives it, or the CLI says why not", async () => {
  const cases = await fc.sample(sound, { seed: SEED, numRuns: RUNS });
  let refused = 0;
  await inPairs(cases, async ([first, flags, set], at) => {
    const refusal = await compareRights([first, ...flags], set, at % 3 ? "thread" : "process");
    if (refusal === undefined) return;
    refused++;
    const line = `${first} ${flags.join(" ")} with ${JSON.stringify(set)}: ${refusal}`;
    assertMatch(
      refusal,
      /^bulkhead: Cannot (allow .* inside something|give Deno .* comma)/,
      line,
    );
  });
  assert(refused <= RUNS / 3, `${refused} of ${RUNS} were refused`);
});
