/** An app with no layer, which uses Deno's telemetry as it would under `deno serve`. */
import { trace } from "@opentelemetry/api";
import { delay } from "@std/async/delay";

export default async (request) => {
  trace.getActiveSpan()?.setAttribute("http.route", "/").updateName("GET /");
  await delay(0);
  return await fetch(new URL(request.url).searchParams.get("next"));
};
