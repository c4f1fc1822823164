/** `tracing` with Deno's built-in OpenTelemetry, as a collector sees it. */
import { assertEquals } from "@std/assert";
import { router } from "../../../pipeline/mod.ts";
import { mailbox, site } from "../util.ts";
import { BACKENDS } from "../../support/matrix.ts";

const [TRACE, CALLER] = ["a".repeat(32), "b".repeat(16)];

for (const backend of BACKENDS) {
  Deno.test(`a handler's fetch stays in the request's trace without a layer (${backend})`, async () => {
    await using collector = site([], async (request) => (await request.bytes(), Response.json({})));
    await using next = site([], (request) => Response.json(Object.fromEntries(request.headers)));
    const traced = [`traceparent: 00-${TRACE}-${CALLER}-01`, "baggage: b=2"];
    const main = import.meta.resolve("../apps/untraced_main.ts");
    const { stdout } = await new Deno.Command(Deno.execPath(), {
      args: ["run", "-A", main, backend, next.url, JSON.stringify([traced, [], []])],
      env: { OTEL_DENO: "true", OTEL_EXPORTER_OTLP_ENDPOINT: collector.url },
      stderr: "inherit",
    }).output();
    const calls = JSON.parse(new TextDecoder().decode(stdout).trim().split("\n").at(-1));
    const traces = calls.map(({ traceparent }) => traceparent.split("-")[1]);
    assertEquals([traces[0], calls[0].baggage], [TRACE, "b=2"]);
    // The same Worker's later requests get nothing of it.
    assertEquals(new Set(traces).size, 3);
    assertEquals(calls[1].baggage, undefined);
  });

  Deno.test(`the listener's span and a Worker's are one trace (${backend})`, async () => {
    const spans = mailbox();
    await using collector = site(
      [],
      router().post("/v1/traces", async (request) => {
        for (const { scopeSpans } of (await request.json()).resourceSpans) {
          for (const scope of scopeSpans) scope.spans.forEach(spans.put);
        }
        return Response.json({});
      }).post("/v1/*", async (request) => (await request.bytes(), Response.json({}))),
    );
    await using next = site([], (request) => new Response(request.headers.get("traceparent")));
    await using child = new Deno.Command(Deno.execPath(), {
      args: ["run", "-A", import.meta.resolve("../apps/traced_main.ts"), next.url, backend],
      env: {
        OTEL_DENO: "true",
        OTEL_EXPORTER_OTLP_ENDPOINT: collector.url,
        OTEL_EXPORTER_OTLP_PROTOCOL: "http/json",
        OTEL_BSP_SCHEDULE_DELAY: "10",
      },
      stdin: "piped",
      stdout: "piped",
    }).spawn();
    let log = "", url;
    for await (const part of child.stdout.pipeThrough(new TextDecoderStream())) {
      if ((url = /^http:\S+(?=\n)/m.exec(log += part)?.[0])) break;
    }
    const headers = { traceparent: `00-${TRACE}-${CALLER}-01` };
    const sent = await (await fetch(new URL("/orders/1", url), { headers })).json();
    for (let count = 0; count < 5; count++) await spans.take();
    await child.stdin.close();
    await child.status;

    const under = (parent: string) => spans.all.filter((span) => span.parentSpanId === parent);
    const [listener] = under(CALLER);
    const [worker] = under(listener.spanId);
    const below = under(worker.spanId);
    assertEquals([listener.name, worker.name], ["GET", "GET /orders/:id"]);
    // Spans are exported in no set order.
    assertEquals(below.map(({ name }) => name).sort(), ["GET", "GET", "own"]);
    const calls = below.filter(({ name }) => name === "GET");
    assertEquals(sent.sort(), calls.map(({ spanId }) => `00-${TRACE}-${spanId}-01`).sort());
    assertEquals(spans.all.map(({ traceId }) => traceId), Array(5).fill(TRACE));
  });
}
