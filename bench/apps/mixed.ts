/** A service with routes that wait, stream and compute. */
import { compute } from "./cpu.ts";
import work from "./work.ts";

export default {
  fetch(request: Request): Response | Promise<Response> {
    const [, , , route, size] = request.url.split("/");
    if (route !== "cpu") return work.fetch(request);
    compute(Number(size));
    return new Response("hello");
  },
};
