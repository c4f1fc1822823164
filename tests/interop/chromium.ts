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
