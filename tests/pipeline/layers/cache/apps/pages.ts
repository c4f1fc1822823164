/** Each page is a new UUID, under the Cache-Control in its query. */
export default function pages(request: Request): Response {
  const { pathname, searchParams } = new URL(request.url);
  const headers = { "cache-control": searchParams.get("control") ?? "max-age=600" };
  const id = new TextEncoder().encode(crypto.randomUUID());
  if (pathname !== "/dies") return new Response(id, { headers });
  const body = new ReadableStream({
    start: (controller) => controller.enqueue(id),
    pull: () => Deno.exit(1),
  }, { highWaterMark: 0 });
  return new Response(body, { headers });
}
