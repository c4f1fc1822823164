// With SCREENSHOT=docs/admin.png, the second test runs for two minutes and takes the manual's picture.
import { assertEquals, assertMatch } from "@std/assert";
import { overload } from "../server/cli/overload.ts";
import { held, load, LOCAL, project, serving, status, text } from "../server/cli/util.ts";
import { openPage, unchecked } from "./chromium.ts";

Deno.test(
  "the page shows paths, statuses and errors as text, and follows a stop",
  unchecked,
  async () => {
    const markup = "<b><img/src=x/onerror=document.title=1>";
    await using files = await project({
      "app.ts": "export default async (request) => new Response(await request.text());",
      "bulkhead.config.ts": `export default { app: "app.ts", admin: 0, workers: { max: 1 },
      plugins: [{ name: "p", start: ({ status }) => status.set("${markup}", "${markup}") }] };`,
    });
    await using cli = await serving(LOCAL, files);
    await using view = await openPage(cli.admin);
    const { page, sees } = view;
    await sees("#state", "ready");
    await sees(".worker", "idle");

    // `fetch` would escape the path.
    const head = `POST /${markup}&amp; HTTP/1.1\r\nHost: x\r\nTransfer-Encoding: chunked\r\n\r\n`;
    using socket = await Deno.connect({ hostname: "127.0.0.1", port: +new URL(cli.url).port });
    await socket.write(new TextEncoder().encode(head));
    await sees(".worker .label", "POST /");
    assertEquals(
      decodeURI(await page.locator(".worker .label").innerText()),
      `POST /${markup}&amp;`,
    );
    const waiting = held(`${cli.url}/waiting`);
    await sees("#queue", "POST /waiting");

    await files.write("app.ts", `throw new Error("${markup}");`);
    await cli.reload();
    await sees("#failure", markup);
    await sees("td", markup);
    assertEquals([await page.locator("b, img").count(), await page.title()], [0, "Bulkhead"]);
    assertEquals(view.problems, []);

    cli.signal("SIGTERM");
    await sees("#state", "draining");
    await socket.write(new TextEncoder().encode("0\r\n\r\n"));
    await waiting.release();
    assertEquals(await cli.exited, 0);
    await sees("#state", "unreachable");
  },
);

Deno.test(
  "the page shows which route is blocking, the queue and the plots",
  unchecked,
  async () => {
    const file = Deno.env.get("SCREENSHOT");
    await using upstream = Deno.serve(
      { hostname: "127.0.0.1", port: 0, onListen() {} },
      () => new Response("stock"),
    );
    const app = `import { clientGone } from "@bulkhead/http";
    export default (request, context) => {
      clientGone(context, Number(new URL(request.url).searchParams.get("ms")));
      return new Response(null, { status: request.method === "DELETE" ? 500 : 200 });
    };`;
    await using files = await project({
      "api.ts": app,
      "reports.ts": app,
      "bulkhead.config.ts": `import { eventLoopLag, Pool, proxy, router } from "@bulkhead/http";
      export default { admin: 0, plugins: [eventLoopLag()], routes: (workers) => router()
        .all("/reports/*", workers("reports.ts", { max: 2 }))
        .all("/stock", proxy(new Pool("http://127.0.0.1:${upstream.addr.port}")))
        .all("/*", workers("api.ts", { min: 5, max: 5 })) };`,
    });
    await using cli = await serving(LOCAL, files);
    const pause = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));
    let sent = 0;
    await using traffic = load(6, async () => {
      const wave = Math.sin(performance.now() / 9000);
      await pause(24 + 12 * wave);
      const path = ++sent % 5
        ? `/orders/${sent}?ms=${2 + (9 - 6 * wave) * Math.random() ** 4}`
        : "/stock";
      return text(cli.url + path, { method: wave > 0.99 && sent % 7 === 0 ? "DELETE" : "GET" });
    });
    if (file) await pause(115_000);
    await status(`${cli.url}/orders/7`, { method: "DELETE" });

    const leave = new AbortController();
    const reports = [];
    await using view = await openPage(cli.admin);
    const { page, sees } = view;
    for (
      const [name, shown] of [["yearly", "#running"], ["ranking", "#running"], ["yearly", "#queue"]]
    ) {
      reports.push(status(`${cli.url}/reports/${name}?ms=50000`, leave).catch(() => {}));
      await sees(`${shown} .slow`, name!);
      if (file) await pause(1500);
    }
    assertMatch(
      await page.locator("#running .row").first().innerText(),
      /^GET \/reports\/yearly\s+× 1\s+[\d.]+ s$/,
    );
    assertEquals(
      await page.locator(".pool", { hasText: "reports.ts" }).locator(".worker.slow").count(),
      2,
    );
    assertEquals(await page.locator(".pool", { hasText: "api.ts" }).locator(".worker").count(), 5);
    await sees("#routes tr", /GET \/orders\/\* in api\.ts\s*own Worker\s*[1-9]/);
    await sees("#errors tr", /DELETE \/orders\/\* in api\.ts.*Answered 500/s);
    await sees("#figures div", /Responses\/s\s*[1-9]/);
    await sees("#more", "event_loop_lag_ms");
    await sees("#more", `127.0.0.1:${upstream.addr.port}`);
    for (const line of ["#throughput path.first:not(.area)", "#latency path.second"]) {
      assertMatch((await page.locator(line).getAttribute("d"))!, /^M[\d. h]+(L[\d. h]+)+/);
    }
    if (file) await page.screenshot({ path: file, fullPage: true });

    await page.setViewportSize({ width: 380, height: 700 });
    await page.waitForFunction("document.documentElement.scrollWidth <= innerWidth");
    assertEquals(view.problems, []);
    leave.abort();
    await Promise.all([traffic.stop(), ...reports]);
  },
);

Deno.test("the page marks an overloaded route, until that is over", unchecked, async () => {
  await using files = await project({
    "app.ts": "export default async (request) => new Response(await request.text());",
  });
  await using cli = await serving(["app.ts", ...LOCAL, "--admin", "0", "--workers", "1"], files);
  await using view = await openPage(cli.admin);
  const { page, sees } = view;
  await sees("#figures div", /Overloaded\s*0/);
  await overload(cli, "/orders");
  await Promise.all([
    sees("#routes tr", /GET \/orders overloaded/),
    sees("#figures div", /Overloaded\s*1/),
  ]);
  await page.locator("#routes .pill").waitFor({ state: "detached" });
  await sees("#figures div", /Overloaded\s*0/);
  assertEquals(view.problems, []);
});
