import { assertEquals, assertMatch, assertThrows } from "@std/assert";
import { parseRules, ruleFlags } from "../../../server/runtime/permission_rules.ts";
import { compareRights } from "./rights.ts";
import { ALONE, answering, project, refuses, serving } from "./util.ts";

const CASES: [string, string, object?, string?][] = [
  ["a set's false beats its all, and a flag beats the set", "-P --allow-read=data", {
    all: true,
    write: false,
    read: true,
  }],
  ...["thread", "process"].map((backend): [string, string, undefined, string] => [
    `a denial inside a grant opens none of the listener's files (${backend})`,
    "-R=pub -W=pub --deny-read=pub/secret --deny-write=pub/secret",
    undefined,
    backend,
  ]),
  [
    "a list narrows a bare flag, an entry beats a bare denial, and a program is not overwritten",
    "-E -E=AB --ignore-env --deny-sys -S=uid -N=:81 -W --allow-run=bin/tool",
  ],
];

for (const [name, line, set, backend] of CASES) {
  Deno.test(`as under deno serve, ${name}`, async () => {
    assertEquals(await compareRights(line.split(" "), set, backend), undefined);
  });
}

Deno.test("an exception that no Worker can be given is refused", async () => {
  const refusal = await compareRights(["-N=x.b.test", "--deny-net=*.b.test"]);
  assertMatch(refusal!, /^bulkhead: Cannot allow net for x.b.test inside something that is denied/);
  const inner = await compareRights(["-R=pub/a", "--deny-read=pub"]);
  assertMatch(inner!, /^bulkhead: Cannot allow read for \S+pub.a inside/);
});

Deno.test("an import that is written out needs --allow-import too", async () => {
  await using origin = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    () => new Response("export default 1", { headers: { "content-type": "text/javascript" } }),
  );
  const host = `127.0.0.1:${origin.addr.port}`;
  await using files = await project({
    "app.ts": `import one from "http://${host}/one.js"; ${answering("one")}`,
  });
  await refuses(["app.ts", ...ALONE, "-N"], files, /Requires import access/);
  await using cli = await serving(["app.ts", ...ALONE, `-I=${host}`], files);
  assertEquals(await cli.text(), "1");
});

Deno.test("what Deno would refuse in flags or in a set is refused", () => {
  assertEquals(parseRules(["-A", "-R=a"]), parseRules(["-A"]));
  const cases: [unknown, string][] = [
    [{ raed: true }, 'permissions.web in deno.json: got "raed"'],
    [{ write: { ignore: true } }, 'permissions.web.write in deno.json: got "ignore"'],
    [{ read: "pub" }, "permissions.web.read in deno.json"],
    [{ env: { deny: [1] } }, "permissions.web.env in deno.json"],
    [{ all: "false" }, "permissions.web.all in deno.json"],
    [["read"], "permissions.web in deno.json"],
  ];
  for (const [value, message] of cases) {
    assertThrows(() => parseRules([], { name: "web", folder: "/", value }), TypeError, message);
  }
});

Deno.test("rules are written as the flags that they were read from", () => {
  const flags = ["--allow-read=/a,/c", "--ignore-read", "--allow-net", "--deny-env=A*"];
  assertEquals(ruleFlags(parseRules(flags)), flags);
});
