import { assert, assertEquals } from "@std/assert";
import { eventually, LOCAL, project, serving, text } from "./util.ts";
import { overload } from "./overload.ts";
import { FULL_RUN_ONLY } from "../../support/matrix.ts";

Deno.test(
  "an overloaded route shows in the state and the metrics, until that is over",
  FULL_RUN_ONLY,
  async () => {
    await using files = await project({
      "app.ts": `export default async (request) => {
      if (request.url.endsWith("/slow")) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 300);
      return new Response(await request.text());
    };`,
      "bulkhead.config.ts":
        `export default { workers: { route: ({ url }) => new URL(url).pathname } };`,
    });
    await using cli = await serving(["app.ts", ...LOCAL, "--admin", "0", "--workers", "1"], files);
    const gauges = async () =>
      (await text(`${cli.admin}/metrics`)).split("\n").filter((line) =>
        /^bulkhead_\w*overloaded/.test(line)
      )
        .filter((line) => !line.includes("_OTHER")).map((line) =>
          line.replace(/^bulkhead_|pool="app.ts",?/g, "")
        );
    const state = async () => JSON.parse(await text(`${cli.admin}/state`));
    for (let count = 0; count < 2; count++) await cli.text("/slow");
    const calm = ['route_overloaded{method="GET",route="/slow"} 0', "overloaded_routes{} 0"];
    const others = (lines) => lines.filter((line) => !line.includes("/orders"));
    assertEquals(await gauges(), calm);

    await overload(cli, "/orders");
    const [lines, { pools, routes }] = await Promise.all([gauges(), state()]);
    assertEquals(lines, [
      calm[0],
      'route_overloaded{method="GET",route="/orders"} 1',
      "overloaded_routes{} 1",
    ]);
    assertEquals(pools[0].overloaded, 1);
    assertEquals(routes.slice(0, 2).map(({ route, overloaded }) => [route, overloaded]), [
      ["GET /orders", true],
      ["GET /slow", false],
    ]);
    assertEquals(await text(`${cli.admin}/readyz`), "ready\n");

    // This route is due for a sample, which waits until the pool has time again.
    await cli.text("/slow");
    await cli.until(/Route GET \/orders is no longer overloaded/);
    assert(!cli.said.all.includes("In a sample"), cli.said.all);
    assertEquals(others(await gauges()), calm);
    assert((await state()).routes.every(({ overloaded }) => !overloaded));
    await cli.text("/slow");
    await eventually(() => cli.said.all.includes("Route GET /slow blocks. In a sample"));
  },
);
