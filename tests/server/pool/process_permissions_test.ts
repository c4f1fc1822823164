import { assertEquals, assertMatch } from "@std/assert";
import { fromFileUrl, resolve } from "@std/path";
import { text } from "../harness.ts";

const LISTENER = fromFileUrl(new URL("../apps/rights_listener.ts", import.meta.url));
const ignore = Deno.build.os === "windows";
const read = (path) => ({ name: "read", path });
const NAMES = ["read", "write", "net", "env", "sys", "run", "ffi", "import"];
const ASKED = [
  ...NAMES.map((name) => ({ name })),
  ...["read", "write", "ffi"].flatMap((name) =>
    [".", "LICENSE", "README.md", "/etc/hostname"].map((path) => ({ name, path: resolve(path) }))
  ),
  ...["a.test", "b.test:80", "b.test:81", "10.1.2.3"].map((host) => ({ name: "net", host })),
  ...["jsr.io:443", "esm.sh:443", "a.test"].map((host) => ({ name: "import", host })),
  ...["SECRET", "APP_NAME"].map((variable) => ({ name: "env", variable })),
  ...["hostname", "uid"].map((kind) => ({ name: "sys", kind })),
  ...["ls", "cat"].map((command) => ({ name: "run", command })),
];

async function rights(flags, options) {
  const given = JSON.stringify({ backends: ["process"], ...options });
  const args = ["run", "--no-prompt", ...flags, LISTENER, given];
  const { stdout, stderr, success } = await new Deno.Command(Deno.execPath(), { args }).output();
  assertEquals(success, true, text(stderr));
  return JSON.parse(text(stdout));
}

const SAME = {
  "deny lists": [
    "-A",
    ...["read", "write", "ffi"].map((name) => `--deny-${name}=LICENSE`),
    "--deny-net=a.test,10.0.0.0/8",
    "--deny-import=esm.sh",
    "--deny-env=SECRET",
    "--deny-sys=hostname",
    "--deny-run=ls",
  ],
  "whole denials": ["-A", "--deny-write", "--deny-net", "--deny-ffi", "--deny-import"],
  "ignore lists": ["-A", "--ignore-read=LICENSE", "--ignore-env=SECRET"],
  "scoped grants": [
    "--allow-run",
    "-E",
    "-R=.",
    "--deny-read=LICENSE",
    "--allow-write=README.md",
    "--allow-net=b.test:80,10.0.0.0/8",
    "--allow-import=a.test",
    "-S=uid",
  ],
};

for (const [name, flags] of Object.entries(SAME)) {
  Deno.test(`a process has the rights of a thread under ${name}`, { ignore }, async () => {
    const found = await rights(flags, { asked: ASKED, backends: ["thread", "process"] });
    // Without prompts, both states are a refusal.
    const named = (states) =>
      states.map((state, at) =>
        `${JSON.stringify(ASKED[at])} ${state.replace("prompt", "denied")}`
      );
    assertEquals(named(found.process), named(found.thread));
    assertEquals(found.log, []);
  });
}

Deno.test("a process does not get what its listener has given up", { ignore }, async () => {
  const asked = [{ name: "net", host: "a.test" }, { name: "net", host: "b.test" }, { name: "sys" }];
  const flags = ["-RES", "--allow-run", "--allow-net=a.test,b.test"];
  const found = await rights(flags, { asked, revoke: [asked[0], asked[2]] });
  assertEquals(found.process, ["prompt", "granted", "prompt"]);
});

Deno.test("a grant whose exceptions cannot be learnt is withheld", { ignore }, async () => {
  const asked = ["a.test", "b.test"].map((host) => ({ name: "net", host }));
  const flags = ["-REN", `--allow-run=${Deno.execPath()}`, "--deny-net=a.test"];
  const found = await rights(flags, { asked });
  assertEquals(found.process, ["prompt", "prompt"]);
  assertMatch(found.log.join(), /do not inherit --allow-net.*permissions\.net/);
  const listed = await rights(flags, { asked, permissions: { net: ["b.test"] } });
  assertEquals(listed.process, ["prompt", "granted"]);
});

Deno.test("a denied path stays denied when the listener has moved", { ignore }, async () => {
  const asked = [{ name: "write", path: resolve("LICENSE") }];
  const found = await rights(["-A", "--deny-write=LICENSE"], { asked, chdir: "docs" });
  assertEquals(found.process, ["prompt"]);
});

Deno.test("neither permissions nor denoArgs gives a process more", { ignore }, async () => {
  const flags = ["-R=.", "-E", "--allow-run"];
  const asked = [read("/etc/hostname")];
  const denoArgs = ["-A", "--allow-read=/etc"];
  assertEquals((await rights(flags, { asked, denoArgs })).process, ["prompt"]);
  for (const wanted of [true, ["/etc"]]) {
    const found = await rights(flags, { asked, permissions: { read: wanted } });
    assertEquals(found.process, 503);
    assertMatch(found.log[0], /escalate/);
  }
});

Deno.test("a deny list in denoArgs holds", async () => {
  const asked = [read("LICENSE"), read("README.md")];
  const found = await rights(["-A"], { asked, denoArgs: [`--deny-read=${resolve("LICENSE")}`] });
  assertEquals(found.process, ["denied", "granted"]);
});
