import { chromium } from "playwright-core";

/** For `Deno.test`: Playwright keeps timers and pipes of its own past `close`. */
export const unchecked = { sanitizeOps: false, sanitizeResources: false };

/** Debian's Chromium, kept to loopback. */
export function launchChromium() {
  return chromium.launch({
    executablePath: "/usr/bin/chromium",
    chromiumSandbox: Deno.uid() !== 0,
    args: [
      "--disable-background-networking",
      "--disable-component-update",
      "--no-proxy-server",
      "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    ],
  });
}

/** A page, and all that it asked for or logged. */
export async function openPage(url: string) {
  const browser = await launchChromium();
  const page = await browser.newPage({ viewport: { width: 1200, height: 800 } });
  const problems: string[] = [];
  page.on("request", (request) => request.url().startsWith(url) || problems.push(request.url()));
  page.on("pageerror", (error) => problems.push(String(error)));
  page.on("console", (message) => problems.push(message.text()));
  await page.goto(url);
  const sees = (selector: string, hasText: string | RegExp) =>
    page.locator(selector, { hasText }).first().waitFor();
  return { page, problems, sees, [Symbol.asyncDispose]: () => browser.close() };
}
