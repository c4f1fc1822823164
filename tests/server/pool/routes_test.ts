// The parts of a pool whose cases would take hours through a socket.
import { assert, assertEquals } from "@std/assert";
import { IdTable } from "../../../pipeline/util/id_table.ts";
import { LaneChoice } from "../../../server/pool/policy/lane_choice.ts";
import { RouteTree } from "../../../server/pool/routes/route_tree.ts";

const word = (index) => [...String(index)].map((digit) => "aeioubdklm"[digit] + "a").join("");

function visit(tree, path, status = 200, method = "GET") {
  const route = tree.find(method, `http://a${path}`);
  tree.answered(route, status);
  return route;
}

Deno.test("ids that come round skip those in use", () => {
  const table = new IdTable(63);
  const stream = { id: table.nextId() };
  table.add(stream);
  for (let count = 0; count < 200; count++) {
    const request = { id: table.nextId() };
    assert(request.id !== stream.id && request.id >= 1 && request.id <= 63);
    table.add(request);
    assert(table.get(stream.id) === stream && table.get(request.id) === request);
    table.delete(request);
  }
});

Deno.test("segments that vary fold into one, wherever they stand", () => {
  const tree = new RouteTree();
  const name = (path) => String(visit(tree, path));
  assertEquals(name("/orders/17/items/?page=/2"), "GET /orders/*/items");
  assertEquals(name(`/${crypto.randomUUID()}/v2`), "GET /*/v2");
  assertEquals([name(""), name("/"), name("//")], ["GET /", "GET /", "GET /"]);
  for (let user = 0; user < 40; user++) visit(tree, `/users/${word(user)}/posts`);
  assertEquals(name("/users/newcomer/posts"), "GET /users/*/posts");
  assertEquals([...tree.values()].filter((route) => `${route}`.includes("users")).length, 1);
  for (let count = 0; count < 20; count++) visit(tree, "/users/search");
  assertEquals(name("/users/search"), "GET /users/search");
  assertEquals(visit(tree, "/users/search").place.label, "/users/*");
});

Deno.test("a label shows no id or token, however often it comes", () => {
  const tree = new RouteTree();
  for (const token of ["12", "kXqPzRtw", "ab12cd", "xkcdqwrt", "a".repeat(20), "ann@example.com"]) {
    for (let count = 0; count < 30; count++) visit(tree, `/reset/${token}`);
    assertEquals(visit(tree, `/reset/${token}`).place.label, "/reset/*");
  }
  assertEquals(visit(tree, "/reset/sesame").place.label, "/reset/*");
  for (let count = 0; count < 30; count++) visit(tree, "/reset/user.getById");
  assertEquals(visit(tree, "/reset/user.getById").place.label, "/reset/user.getById");
});

Deno.test("the table is bounded, and 404s push out no route", () => {
  const tree = new RouteTree();
  const known = visit(tree, "/api/orders");
  let seed = 1;
  const any = (below) => word((seed = seed * 48271 % 2147483647) % below);
  for (const [status, most] of [[404, 270], [200, 1270]]) {
    for (let count = 0; count < 20_000; count++) {
      const path = Array.from({ length: count % 12 }, () => `/${any(count % 2 ? 4 : 1e6)}`).join(
        "",
      );
      visit(tree, (count % 3 ? "" : "/api") + path, status, count % 5 ? "GET" : `M${count}`);
    }
    assert([...tree.values()].length <= most);
    if (status === 404) assert(visit(tree, "/api/orders") === known);
  }
});

Deno.test("places that have folded do not stay in the tree beyond its bound", () => {
  const tree = new RouteTree();
  const root = visit(tree, "/").place;
  for (let place = 0; place < 3000; place++) {
    const prefix = [1, 15, 225].map((each) => `/${word(Math.floor(place / each) % 15)}`).join("");
    for (let name = 0; name < 17; name++) visit(tree, `${prefix}/${word(name)}`);
  }
  const bare = (node) =>
    node.allRoutes().next().done
      ? 1
      : [...node.children.values()].reduce((sum, one) => sum + bare(one), 0);
  assertEquals(bare(root), 0);
});

Deno.test("a route shares again only after long good behaviour, longer each time", () => {
  const choice = new LaneChoice(false);
  let now = 0;
  for (const seconds of [60, 120, 240]) {
    assert(choice.blocked(400, 1, now));
    const from = now;
    do choice.arrived(); while (!choice.answered(now += 100));
    assertEquals([choice.state, (now - from) / 1000], ["shared", seconds]);
  }
});

Deno.test("a cold start and pauses of the collector move no busy route, but steady blocks do", () => {
  const busy = new LaneChoice(false);
  assert(!busy.blocked(90, 1, 0));
  for (let second = 1; second < 1000; second++) {
    for (let count = 0; count < 200; count++) busy.arrived();
    assert(!busy.blocked(second % 20 ? 15 : 60, 10, second * 1000));
  }
  const streams = new LaneChoice(false);
  for (let minute = 0; minute < 1000; minute++) assert(!streams.blocked(40, 500, minute * 60_000));
  const steady = new LaneChoice(false);
  const moved = Array.from({ length: 10 }, (_, at) => steady.blocked(15, 1, at * 60_000 / 100));
  assertEquals(moved.indexOf(true), 8);
});
