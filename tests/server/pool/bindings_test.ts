import { assertEquals, assertMatch, assertThrows } from "@std/assert";
import { bindings, HttpError } from "../../../mod.ts";
import { BindingServer } from "../../../server/pool/binding_server.ts";
import { frame, Kind } from "../../../server/wire/frames/frame.ts";
import { packValue } from "../../../server/wire/frames/values.ts";
import { BACKENDS, leaving, start } from "../harness.ts";

for (const backend of BACKENDS) {
  Deno.test(`${backend}: values, errors and cancellation cross a binding`, async () => {
    let total = 0;
    const started = Promise.withResolvers();
    const cancelled = Promise.withResolvers();
    await using site = await start({
      backend,
      min: 2,
      bindings: {
        add: (step) => total += step,
        rich: () => new Map([[1n, new Uint8Array([2])]]),
        large: (size) => ({ length: size, bytes: new Uint8Array(size) }),
        fail() {
          throw Object.assign(new RangeError("no row", { cause: new Error("why") }), {
            code: "E_ROW",
          });
        },
        refuse: () => Promise.reject(new HttpError(409, "Taken")),
        uncloneable: () => () => {},
        slow(_, { signal }) {
          started.resolve();
          signal.onabort = () => cancelled.resolve(signal.reason.name);
          return cancelled.promise;
        },
      },
    });
    const init = (input = null) => ({ method: "POST", body: JSON.stringify(input) });
    const call = async (name, input?) =>
      await (await site.fetch(`/call?name=${name}`, init(input))).json();

    await Promise.all(Array.from({ length: 50 }, () => call("add", 2)));
    assertEquals(await call("add", 1), { result: "101" });
    assertEquals(await call("rich"), { result: "Map(1) { 1n => Uint8Array(1) [ 2 ] }" });
    assertMatch((await call("large", 3e6)).result, /bytes: Uint8Array\(3000000\)/);
    const { type, message, code, cause } = await call("fail");
    assertEquals([type, message, code, cause], ["RangeError", "no row", "E_ROW", "why"]);
    assertEquals(await call("refuse"), { title: "Conflict", detail: "Taken", status: 409 });
    assertMatch((await call("uncloneable")).message, /could not be cloned/);
    assertMatch(
      (await call("toString")).message,
      /Cannot call binding "toString": the pool has note/,
    );

    const leave = leaving(site, "/call?name=slow", init());
    await started.promise;
    await leave();
    assertEquals(await cancelled.promise, "AbortError");
    assertEquals(await site.rest(), []);
  });
}

Deno.test("calls that are running are bounded, however small their inputs", async () => {
  const gate = Promise.withResolvers();
  let running = 0;
  const server = new BindingServer({ wait: () => (running++, gate.promise) }, () => {}, () => 0);
  const call = (bytes, id) => server.call(frame(Kind.Call, id, { text: "wait", bytes }));
  // The first input fills all but 64 KiB of the bound. Its pages are never touched.
  const large = new Uint8Array(2 ** 29 - 2 ** 16);
  large.set(packValue(1));
  const calls = [large, ...Array(100).fill(packValue(1))].map(call);
  gate.resolve();
  await Promise.all(calls);
  assertEquals(running, 31);
});

Deno.test("bindings() outside a Worker says so", () => {
  assertThrows(() => bindings(), TypeError, "outside a Worker");
});
