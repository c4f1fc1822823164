import { assert, assertEquals, assertRejects } from "@std/assert";
import { answers, bytes, feed, leaving, text, until } from "../harness.ts";

const post = (value) => ({ method: "POST", body: JSON.stringify(value) });

export default {
  async "the handler sees the request as it was sent"(site) {
    const headers = { "x-latin": "caf\xe9 \xff", "x-empty": "", "x-long": "a".repeat(30_000) };
    const response = await site.fetch("/inspect/a%20b?q=%C3%A9", {
      method: "PATCH",
      headers,
      body: "é€😀",
    });
    const seen = await response.json();
    assertEquals([seen.isRequest, seen.aborted, seen.method, seen.body], [
      true,
      false,
      "PATCH",
      "é€😀",
    ]);
    assertEquals(seen.url, `${site.server.url}/inspect/a%20b?q=%C3%A9`);
    for (const name in headers) assertEquals(seen.headers[name], headers[name]);
    assertEquals([seen.headers["content-length"], seen.remoteAddr.hostname], ["9", "127.0.0.1"]);
  },

  async "the client sees the response as it was made"(site) {
    const headers = [["set-cookie", "a=1"], ["set-cookie", "b=2, c"], ["x-latin", "\xe9"], [
      "x-long",
      "b".repeat(12_000),
    ]];
    const response = await site.fetch("/reply", post({ body: "\ufeffé😀", status: 299, headers }));
    assertEquals([response.status, await response.bytes()], [299, bytes("\ufeffé😀")]);
    assertEquals(response.headers.getSetCookie(), ["a=1", "b=2, c"]);
    assertEquals(response.headers.get("x-latin"), "\xe9");
    assertEquals(response.headers.get("x-long").length, 12_000);
    assertEquals(response.headers.get("content-length"), "9");
  },

  async "a body of known length keeps it, whatever its size"(site) {
    for (const size of [0, 65_536, 65_537, 3_000_000]) {
      const response = await site.fetch(`/sized?size=${size}`);
      assertEquals(response.headers.get("content-length"), String(size));
      assertEquals(response.headers.get("content-type"), null);
      assert(Buffer.alloc(size, 7).equals(await response.bytes()));
    }
    assertEquals((await answers(site, "/blob", 200, "abc")).headers.get("content-length"), "3");
  },

  async "HEAD and 204 have no body, and free the Worker"(site) {
    const head = await answers(site, "/hello", 200, "", { method: "HEAD" });
    assertEquals(head.headers.get("content-length"), "5");
    const endless = await answers(site, "/endless", 200, "", { method: "HEAD" });
    assertEquals(endless.headers.get("content-length"), null);
    await answers(site, "/reply", 204, "", post({ body: null, status: 204 }));
  },

  async "a large upload comes back exactly"(site) {
    const body = Uint8Array.from({ length: 5_000_001 }, (_, at) => at % 251);
    const response = await site.fetch("/echo", { method: "POST", body });
    assert(Buffer.from(body).equals(await response.bytes()));
  },

  async "bodies stream both ways at once"(site) {
    const upload = feed();
    upload.write("one");
    const reader = (await site.fetch("/echo", { method: "POST", body: upload.body })).body
      .getReader();
    assertEquals(text((await reader.read()).value), "one");
    upload.write("two");
    assertEquals(text((await reader.read()).value), "two");
    upload.end();
    assert((await reader.read()).done);
  },

  async "a client that stops reading stops the producer, and one that leaves cancels it"(site) {
    const response = await site.fetch("/endless");
    await site.seen("made");
    // Each of these gives the producer many turns in which to go on.
    await until(async () => {
      const before = site.notes.get("made");
      await answers(site, "/hello", 200, "hello");
      assert(before < 64 * 2 ** 20, `${before} bytes were made`);
      return site.notes.get("made") === before;
    });
    await response.body.cancel();
    await site.seen("cancelled");
  },

  async "a chunk arrives although its generator then blocks"(site) {
    const reader = (await site.fetch("/yieldThenBlock")).body.getReader();
    assertEquals(text((await reader.read()).value), "first");
    await reader.cancel();
  },

  async "an early answer reaches a client that is still uploading"(site) {
    await answers(site, "/refuse", 401, "no", {
      method: "POST",
      body: new Uint8Array(8 * 2 ** 20),
    });
  },

  async "the signal aborts when the client leaves"(site) {
    for (
      const init of [{}, { method: "POST", body: "small" }, {
        method: "POST",
        body: "longer".repeat(5000),
      }]
    ) {
      const leave = leaving(site, "/hang", init);
      await site.seen("running");
      await leave();
      assertEquals(await site.seen("aborted"), "AbortError");
      assertEquals(await site.rest(), []);
    }
  },

  async "the signal does not abort after a success"(site) {
    await answers(site, "/succeed", 200, "fine");
    assertEquals(await site.seen("after"), false);
  },

  async "a cancelled upload fails its reader"(site) {
    const upload = feed();
    upload.write("part");
    const leave = leaving(site, "/count", { method: "POST", body: upload.body });
    await site.seen("reading");
    await leave();
    assertEquals(await site.seen("failed"), "AbortError");
  },

  async "a body that disagrees with its Content-Length is cut and reported"(site) {
    for (const query of ["length=10", "length=6&by=excess"]) {
      const response = await site.fetch(`/breaks?${query}`);
      site.open();
      await assertRejects(() => response.text());
      await site.logged(
        /GET \/breaks failed: RangeError: The body has .* but its Content-Length says/,
      );
      await site.rest();
    }
    // The client has a whole body by the time the excess is seen.
    await answers(site, "/breaks?length=4&by=excess", 200, "part");
    site.open();
    await site.logged(/at least 16 bytes, but its Content-Length says 4/);
    await answers(
      site,
      "/reply",
      200,
      "abc",
      post({ body: "abc", headers: { "content-length": "1" } }),
    );
    await site.logged(/3 bytes, but its Content-Length says 1/);
    await site.rest();
  },
};
