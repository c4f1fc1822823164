import { cache, pipeline } from "../../../../../pipeline/mod.ts";

/** As many sevens as the path says. */
export default pipeline().use(cache()).to(({ url }) => {
  const sevens = new Uint8Array(Number(new URL(url).pathname.slice(1))).fill(7);
  return new Response(sevens, { headers: { "cache-control": "max-age=600" } });
});
