export default {
  fetch: (): Response => new Response("hello", { headers: { "cache-control": "max-age=3600" } }),
};
