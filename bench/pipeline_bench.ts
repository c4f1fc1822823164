/** The cost of the pipeline itself, in memory, beside its peers. Every result is checked. */
import { Hono } from "hono";
import { TrieRouter } from "hono/router/trie-router";
import compose from "koa-compose";
import Trooba from "trooba";
import { hooks, pipeline, router } from "../pipeline/mod.ts";

// Deno times a slow first call one by one and a fast one in bulk, which would favour one side.
const FLOWS = 1000;
const TEN = Array.from({ length: 10 });

interface Tally {
  down: number;
  up: number;
}

function check(actual: unknown, wanted: unknown): void {
  if (actual !== wanted) throw new Error(`Got ${actual}, wanted ${wanted}`);
}

/** Adds a group. Each flow must have passed all ten points both ways. */
function tenPoints(group: string, sides: Record<string, (tally: Tally) => Promise<unknown>>): void {
  for (const [name, run] of Object.entries(sides)) {
    Deno.bench(
      name,
      { group: `${group}, ${FLOWS} flows`, baseline: name === "bulkhead" },
      async () => {
        for (let i = 0; i < FLOWS; i++) {
          const tally = { down: 0, up: 0 };
          await run(tally);
          check(tally.down + tally.up, 20);
        }
      },
    );
  }
}

const onion = () => async (tally: Tally, next: () => Promise<Tally>) => {
  tally.down++;
  const result = await next();
  tally.up++;
  return result;
};
const empty = pipeline<Tally, Tally>();
const answer = (tally: Tally) => tally;

tenPoints("ten layers", {
  "koa-compose": compose([...TEN.map(onion), answer]),
  bulkhead: TEN.reduce<typeof empty>((p) => p.use(onion()), empty).to(answer).handle,
});

interface TroobaPoint {
  on(event: string, hook: (tally: Tally, next: () => void) => void): void;
  respond(tally: Tally): void;
}

const trooba = TEN.reduce<typeof Trooba>((pipe) =>
  pipe.use((point: TroobaPoint) => {
    point.on("request", (tally, next) => (tally.down++, next()));
    point.on("response", (tally, next) => (tally.up++, next()));
  }), new Trooba())
  .use((point: TroobaPoint) => point.on("request", (tally) => point.respond(tally)))
  .build();
const point = () =>
  hooks<Tally, Tally>((on) => {
    on("request", (tally) => void tally.down++);
    on("response", (tally) => void tally.up++);
  });

tenPoints("ten hooks points", {
  trooba: (tally) =>
    new Promise((resolve, reject) => {
      trooba.create().request(tally, (error: unknown) => error ? reject(error) : resolve(tally));
    }),
  bulkhead: TEN.reduce<typeof empty>((p) => p.use(point()), empty).to(answer).handle,
});

for (const size of [10, 1000]) {
  // Hono's default is the faster of its routers with few routes, and its trie with many.
  const [hono, trie, ours] = [new Hono(), new Hono({ router: new TrieRouter() }), router()];
  const requests: [Request, number][] = [];
  // Half are literal and half have a parameter. The status shows which route answered.
  for (let i = 0; i < size; i += 2) {
    const init = { status: 400 + i % 199 };
    const item = (id: string) => (check(id, "42"), new Response(null, init));
    for (const app of [hono, trie]) {
      app.get(`/api/things${i}/list`, () => new Response(null, init));
      app.get(`/api/things${i}/items/:id`, (c) => item(c.req.param("id")));
    }
    ours.get(`/api/things${i}/list`, () => new Response(null, init));
    ours.get(`/api/things${i}/items/:id`, (_, { params }) => item(params.id));
    for (const path of ["list", "items/42"]) {
      requests.push([new Request(`http://localhost/api/things${i}/${path}`), init.status]);
    }
  }
  const sides = { hono: hono.fetch, "hono, TrieRouter": trie.fetch, bulkhead: ours.handle };
  for (const [name, run] of Object.entries(sides)) {
    const group = `router of ${size} routes, ${FLOWS} requests`;
    Deno.bench(name, { group, baseline: name === "bulkhead" }, async () => {
      for (let i = 0; i < FLOWS; i++) {
        const [request, status] = requests[i % size]!;
        check((await run(request)).status, status);
      }
    });
  }
}
