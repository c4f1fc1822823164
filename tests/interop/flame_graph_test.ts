// With SCREENSHOT=docs/flame.png, the first test takes the manual's picture.
import { assert, assertEquals, assertMatch } from "@std/assert";
import { eventually, LOCAL, project, serving } from "../server/cli/util.ts";
import { openPage, unchecked } from "./chromium.ts";

/** A statement whose time grows with `work`. */
const busy = (work: number) => `for (let n = 0; n < ${work}e6; n++) sum += Math.sqrt(n);`;

async function sample(cli, path: string) {
  await eventually(async () => (await cli.text(path), /blocks\. In a sample/.test(cli.said.all)));
}

Deno.test("a route opens to the flame graph of its sample", unchecked, async () => {
  await using files = await project({
    "reports.ts": `import { pbkdf2Sync } from "node:crypto";
      let sum = 0;
      function parseRows() { ${busy(8)} }
      function loadOrders() { ${busy(2)} parseRows(); }
      function rankCustomers() { ${busy(36)} }
      function signReport() { return pbkdf2Sync("report", "salt", 60_000, 32, "sha256"); }
      export function yearlyReport() { loadOrders(); rankCustomers(); return signReport(); }`,
    "app.ts": `import { yearlyReport } from "./reports.ts";
      export default function handle(request: Request) {
        return new Response(request.url.endsWith("yearly") ? yearlyReport() : "ok");
      }`,
  });
  await using cli = await serving(["app.ts", ...LOCAL, "--admin", "0", "--workers", "1"], files);
  await sample(cli, "/reports/yearly");
  await cli.text("/orders");
  await using view = await openPage(cli.admin);
  const { page, sees } = view;
  await sees("#routes tr", "GET /orders");
  const button = page.locator("#routes button");
  assertEquals([await button.count(), await page.locator(".flame").count()], [1, 0]);

  await button.click();
  await sees("#sample h2", "GET /reports/yearly");
  await sees(".hottest li", /\d+%rankCustomers .*reports\.ts:5/);
  const box = (name: string) => page.locator(".call > p", { hasText: name }).first();
  const [report, rank, parse] = await Promise.all(
    ["yearlyReport", "rankCustomers", "parseRows"].map((name) => box(name).boundingBox()),
  );
  assert(report.y < rank.y && rank.y < parse.y, "a function is over those that it calls");
  assert(report.width > rank.width && rank.width > parse.width, "a box is as wide as its time");
  assertMatch(await box("rankCustomers").getAttribute("title"), /reports\.ts:5\n.* m?s, \d+%$/);
  const file = Deno.env.get("SCREENSHOT");
  if (file) {
    const [top, end] = await Promise.all(
      ["#routes", "#sample"].map((id) => page.locator(id).boundingBox()),
    );
    const y = top.y + await page.evaluate("scrollY");
    await page.screenshot({
      path: file,
      fullPage: true,
      clip: { ...top, y, height: end.y + end.height - top.y },
    });
  }

  await page.setViewportSize({ width: 380, height: 700 });
  await page.waitForFunction("document.documentElement.scrollWidth <= innerWidth");
  // The table has been drawn again since the click, and the button still has the focus.
  await page.keyboard.press("Enter");
  await page.locator(".flame").waitFor({ state: "detached" });
  assertEquals(view.problems, []);
});

Deno.test("the names and paths of functions stay text", unchecked, async () => {
  const markup = "<b><img src=x onerror=document.title=1>";
  await using files = await project({
    [`${markup}.js`]: `let sum = 0;
      const named = { "${markup}\\n\\x1b[2J"() { ${busy(50)} } };
      export default () => (Object.values(named)[0](), new Response());`,
  });
  const flags = [...LOCAL, "--admin", "0", "--workers", "1"];
  await using cli = await serving([`${markup}.js`, ...flags], files);
  await sample(cli, "/");
  await cli.until(/^ +\d+% <b>.*\\n\\x1b\[2J \(.*<b>.*\.js:2\)$/);
  await using view = await openPage(cli.admin);
  const { page, sees } = view;
  await page.locator("#routes button", { hasText: markup }).click();
  await sees(".call > p", `${markup}.js:2`);
  await sees(".hottest li", markup);
  assertEquals([await page.locator("b, img").count(), await page.title()], [0, "Bulkhead"]);
  assertEquals(view.problems, []);
});
