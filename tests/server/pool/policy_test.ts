// The real policy in a simulator, for loads and machines that a test cannot have.
import { assert, assertEquals } from "@std/assert";
import { allOr } from "../../support/matrix.ts";
import { figures, World } from "./simulator/simulator.ts";

const CORES = [1, 2, 16, 64];
const LOADS = [30, 700, 5000];
/** A server-rendered page, as measured on Next.js: slow at first, and then in pieces. */
const PAGE = { cpu: 5, first: 130, cold: 3, warming: 300, yields: true };

function everywhere(name, test, { cores: all = CORES, loads = LOADS } = {}) {
  Deno.test(`simulated: ${name}`, () => {
    for (const cores of allOr(all, [2])) {
      for (const load of allOr(loads, loads.slice(0, 2))) {
        const holds = (condition, what) =>
          assert(condition, `${cores} cores, a load of ${load} ms: ${JSON.stringify(what)}`);
        test({ cores, load, seed: cores + load }, holds);
      }
    }
  });
}

/** The shared lane has 32 Workers at most. */
const usableCores = ({ cores }, isShared) => isShared ? Math.min(cores, 32) : cores;

/** Long enough to start a Worker for each core, and to see that clients leave. */
const settle = (world) => world.run(2500 + world.load * (world.cores > 2 ? 8 : 2));

/** The figures of requests that come in the next `ms`. */
function measure(world, ms, ...routes) {
  const from = world.run(ms);
  world.run(1100);
  return routes.map((route) => figures(route, from, from + ms));
}

for (const isolation of ["exclusive", "auto"]) {
  for (const cpu of [6, 20, 100]) {
    everywhere(
      `${isolation}: a route of ${cpu} ms under three times its capacity`,
      (machine, holds) => {
        // Tens of thousands of requests a second would take the simulator too long.
        if (machine.cores * machine.load / cpu > 3500) return;
        const world = new World({ ...machine, isolation });
        const [heavy, quick] = [world.route({ cpu }), world.route()];
        const capacity = usableCores(machine, isolation === "auto" && cpu < 10) * 1000 / cpu;
        world.offer(heavy, 3 * capacity);
        world.offer(quick, 50);
        settle(world);
        const [served, beside] = measure(world, 2000, heavy, quick);
        holds(served.rate > 0.85 * capacity, served);
        holds(beside.share === 1 && beside.p99 < 150, beside);
        holds(
          world.mostWorkers <= machine.cores * (isolation === "auto" ? 2 : 1) + 2,
          world.mostWorkers,
        );
      },
    );
  }

  everywhere(
    `${isolation}: a page gets one Worker for each core, and one is kept free`,
    (machine, holds) => {
      const world = new World({ ...machine, isolation });
      const page = world.route(
        machine.cores > 2 ? { ...PAGE, cpu: 50, warming: 10 } : { ...PAGE, warming: 100 },
      );
      world.clients(page, 8 * machine.cores);
      world.run(3000 + 4 * machine.load);
      settle(world);
      const [{ rate }] = measure(world, 1000, page);
      const usable = usableCores(machine, isolation === "auto");
      holds(rate > 0.85 * usable * 1000 / page.cpu, rate);
      holds(world.mostWorkers <= Math.max(machine.cores, 2) + 1, world.mostWorkers);
    },
    { loads: [250, 700, 5000] },
  );

  everywhere(
    `${isolation}: a route that waits and then computes is overloaded too`,
    (machine, holds) => {
      const world = new World({ ...machine, isolation });
      const route = world.route({ before: 30, cpu: 8 });
      const capacity = machine.cores * 125;
      world.offer(route, 3 * capacity);
      world.run(3000 + 16 * machine.load);
      const [{ rate }] = measure(world, 2000, route);
      holds(rate > 0.6 * capacity, rate);
    },
    { cores: [1, 2, 16], loads: [30, 700] },
  );
}

everywhere("auto: 1,000 clients that wait start no Worker", (machine, holds) => {
  const world = new World({ ...machine, isolation: "auto" });
  const route = world.route({ cpu: 0.03, wait: 50 });
  world.clients(route, 1000);
  const [{ rate }] = measure(world, 500, route);
  holds(rate > 19_000 && world.mostWorkers === 3, [rate, world.mostWorkers]);
}, { loads: [30, 5000] });

everywhere(
  "a page that is now quick and now not gets no more Workers than any other",
  (machine, holds) => {
    const world = new World(machine);
    const page = world.route({ cpu: 2 });
    world.clients(page, 8 * machine.cores);
    world.run(10_000);
    holds(world.mostWorkers <= Math.max(machine.cores, 2) + 1, world.mostWorkers);
  },
  { cores: [1, 2, 16], loads: [30, 250] },
);

everywhere("a burst from cold is not slowed by starts", (machine, holds) => {
  const world = new World(machine);
  const page = world.route(PAGE);
  const warm = world.mostWorkers;
  const requests = Array.from({ length: 50 }, () => world.send(page));
  world.run(1500);
  const onOneThread = PAGE.first + 50 * PAGE.cpu * PAGE.cold;
  holds(requests.every(({ took }) => took < 1.5 * onOneThread), requests.at(-1).took);
  holds(machine.cores > 2 || world.mostWorkers === warm, world.mostWorkers);
}, { loads: [250, 700, 5000] });

everywhere(
  "a quick route is answered while the pool grows for one that waits",
  (machine, holds) => {
    const world = new World(machine);
    const [waits, quick] = [world.route({ wait: 50 }), world.route()];
    world.offer(waits, 200);
    world.offer(quick, 20);
    const [served, beside] = measure(world, 15_000, waits, quick);
    holds(beside.share === 1 && beside.slowest < 150, beside);
    // Ten Workers can serve it all, and a start takes a core for as long as the app loads.
    const growing = Math.max(10 / machine.cores, 1.5) * machine.load;
    holds(served.share > Math.max(0.95 - growing / 15_000, 0.1), served);
    holds(world.mostWorkers <= 30, world.mostWorkers);
  },
);

everywhere(
  "a backlog of brief waits gets no Workers that would come too late",
  (machine, holds) => {
    const world = new World(machine);
    const route = world.route({ wait: 50 });
    const batch = Array.from({ length: 1000 }, () => world.send(route));
    world.run(10_000);
    holds(batch.every(({ outcome }) => outcome === "answered"), batch.at(-1).outcome);
    const used = new Set(batch.map(({ worker }) => worker)).size;
    holds(world.mostWorkers <= used + 3, [world.mostWorkers, used]);
  },
  { loads: [30, 250] },
);

everywhere("steady traffic that waits gets little more than it needs", (machine, holds) => {
  const world = new World(machine);
  const [waits, report] = [world.route({ cpu: 0.5, wait: 50 }), world.route({ cpu: 100 })];
  // Thirty Workers are in use on average.
  world.offer(waits, 600, { patience: Infinity });
  world.offer(report, 5, { patience: Infinity });
  world.run(15_000);
  const [served] = measure(world, 2000, waits);
  holds(served.p99 < 150 && world.mostWorkers < 55, [served, world.mostWorkers]);
}, { cores: [2, 16], loads: [30] });

Deno.test("simulated: a route that has only waited briefly still gets Workers once it hangs", () => {
  const world = new World({ cores: 2, spare: 0 });
  const route = world.route({ wait: 5 });
  world.offer(route, 20, { lasting: 1000 });
  world.run(1100);
  const hung = Array.from({ length: 10 }, () => world.send(route, { own: { wait: Infinity } }));
  world.run(15_000);
  assertEquals(hung.filter(({ worker }) => !worker).length, 0);
});

/** A route that waits briefly, and has more clients than Workers. Returns how many stand by at most. */
function saturate(world, route, ms) {
  const [{ standing, policy }] = world.lanes;
  let most = 0;
  for (const end = world.now + ms; world.now < end; world.run(1)) {
    const onStandby = standing.filter(({ ticket }) => policy.wakeFor(ticket) === "none");
    assert(onStandby.every((request) => request.route === route));
    most = Math.max(most, onStandby.length);
  }
  return most;
}

Deno.test("simulated: requests stand by only for threads, and for a route that is alone", () => {
  for (const backend of ["thread", "process"]) {
    const world = new World({ cores: 2, max: 20, backend });
    const route = world.route({ wait: 50 });
    world.clients(route, 200);
    const most = saturate(world, route, 6000);
    assert(backend === "thread" ? most > 0 && most <= 8 : most === 0, `${backend}: ${most}`);
    world.clients(world.route({ wait: 1 }), 1);
    world.run(5);
    assertEquals(saturate(world, route, 50), 0);
  }
});

Deno.test("simulated: when requests on standby start to hang, another route is not delayed", () => {
  const world = new World({ cores: 2, load: 700 });
  const [route, quick] = [world.route({ wait: 50 }), world.route()];
  world.send(quick);
  world.clients(route, 500);
  world.run(8000);
  assert(saturate(world, route, 500) > 0);
  route.wait = Infinity;
  const asked = Array.from({ length: 10 }, () => (world.run(150), world.send(quick)));
  world.run(20);
  assertEquals(asked.filter(({ took }) => !(took < 20)).map(({ took }) => took), []);
});

everywhere(
  "300 hung requests delay no other route, and take no more than max",
  (machine, holds) => {
    const world = new World(machine);
    const [hung, quick] = [world.route({ wait: Infinity }), world.route()];
    for (let count = 0; count < 300; count++) world.send(hung);
    world.offer(quick, 20);
    const [beside] = measure(world, 20_000, quick);
    holds(beside.slowest < 100, beside);
    const running = hung.requests.filter(({ worker }) => worker).length;
    holds(machine.load === 30 ? running === 128 : running <= 128, running);
  },
);

for (const [kind, model] of Object.entries({ compute: { cpu: 100 }, sleep: { sleep: 300 } })) {
  everywhere(
    `a patient batch of jobs that ${kind} is served in order, beside clients that abort`,
    (machine, holds) => {
      const world = new World(machine);
      const jobs = world.route(model);
      const batch = Array.from({ length: 200 }, () => world.send(jobs));
      world.clients(jobs, 8, 150);
      while (!batch.at(-1).outcome && world.now < 30_000) world.run(500);
      holds(batch.every(({ outcome }) => outcome === "answered"), batch.at(-1).outcome);
      holds(
        batch.every(({ began }, at) => at === 0 || began >= batch[at - 1].began),
        "out of order",
      );
      if (kind === "compute") holds(world.mostWorkers <= machine.cores + 4, world.mostWorkers);
      else holds(world.mostWorkers > 4, world.mostWorkers);
    },
    { loads: [30, 700] },
  );
}

everywhere(
  "a patient client is served in the middle of an overload, which then ends",
  (machine, holds) => {
    const world = new World(machine);
    const route = world.route({ cpu: 50 });
    world.offer(route, 60 * machine.cores, { lasting: 10_000 });
    world.run(5000);
    holds(route.queues.exclusive.overloaded, "not overloaded");
    const patient = world.send(route);
    world.run(2000);
    holds(patient.outcome === "answered", patient.outcome);
    world.run(10_000);
    holds(!route.queues.exclusive.overloaded, "still overloaded");
  },
  { loads: [30] },
);

Deno.test("simulated: requests that all leave at one moment are no overload", () => {
  const world = new World({ cores: 2 });
  const route = world.route({ cpu: 50 });
  for (let count = 0; count < 50; count++) world.send(route, { patience: 300 });
  world.run(500);
  assertEquals(route.queues.exclusive.overloaded, false);
});

Deno.test("simulated: a crowd that takes a while to leave is no overload, if nobody comes", () => {
  const world = new World({ cores: 2 });
  const route = world.route({ cpu: 50 });
  for (let count = 0; count < 200; count++) world.send(route, { patience: 1000 + 2 * count });
  world.run(1500);
  assertEquals(route.queues.exclusive.overloaded, false);
  const batch = Array.from({ length: 20 }, () => world.send(route));
  world.run(2000);
  assert(batch.every(({ began }, at) => at === 0 || began >= batch[at - 1].began));
});

everywhere("routes that compute share the cores by the time that they use", (machine, holds) => {
  const world = new World(machine);
  const routes = [10, 20, 30].map((cpu) => world.route({ cpu }));
  routes.forEach((route, at) => world.clients(route, machine.cores * (at === 0 ? 40 : 4)));
  settle(world);
  const from = world.run(3000);
  world.run(3000);
  const used = routes.map((route) => figures(route, from, from + 3000).rate * route.cpu);
  holds(Math.min(...used) > 0.8 * Math.max(...used), used);
}, { cores: [1, 2, 16], loads: [30] });

everywhere(
  "a quick request is rescued from behind runaway ones of its own route",
  (machine, holds) => {
    for (const own of [{ cpu: Infinity }, { sleep: Infinity }]) {
      const world = new World(machine);
      const route = world.route({ cpu: 2 });
      world.offer(route, 20, { lasting: 1000 });
      world.run(1100);
      for (let count = 0; count < machine.cores + 1; count++) world.send(route, { own });
      const quick = world.send(route);
      world.run(3000 + 16 * machine.load);
      holds(quick.outcome === "answered", own);
    }
  },
  { loads: [30, 700] },
);

everywhere("Workers retire when a crowd has gone", (machine, holds) => {
  const world = new World({ ...machine, idleTimeout: 1000 });
  const warm = world.workers;
  const route = world.route({ wait: 200 });
  world.offer(route, 100, { lasting: 5000 });
  world.offer(route, 2);
  world.run(10_000);
  holds(world.mostWorkers > 15 && world.workers <= warm + 3, [world.mostWorkers, world.workers]);
}, { loads: [30] });

Deno.test("simulated: with little memory a crowd leaves a Worker to the other routes", () => {
  const world = new World({ cores: 2, memoryFor: 6 });
  const [hung, quick] = [world.route({ wait: Infinity }), world.route()];
  for (let count = 0; count < 20; count++) world.send(hung);
  world.offer(quick, 20);
  assertEquals([measure(world, 3000, quick)[0].share, world.mostWorkers], [1, 6]);
});

Deno.test("simulated: under a max with no reserve, routes take their turns as they came", () => {
  const world = new World({ cores: 2, max: 1 });
  const routes = [{ cpu: 20 }, { wait: 20 }, {}].map((model) => world.route(model));
  const all = Array.from({ length: 90 }, () => world.send(routes[Math.floor(world.random() * 3)]));
  world.run(3000);
  assert(all.every(({ began }, at) => at === 0 || began >= all[at - 1].began));
});

Deno.test("simulated: auto does not move a route that blocks only as each Worker loads it", () => {
  const world = new World({ cores: 16, isolation: "auto", min: 16 });
  const route = world.route({ cpu: 0.3, first: 90 });
  world.offer(route, 200);
  world.run(3000);
  assert(new Set(route.requests.map(({ worker }) => worker)).size > 2);
  assertEquals(route.choice.state, "shared");
});

Deno.test("simulated: a first guess at a Worker's memory does not hold a route to one core", () => {
  const world = new World({ cores: 2, memoryFor: 20, guessFor: 2 });
  const route = world.route({ cpu: 20 });
  world.clients(route, 8);
  world.run(1000);
  assert(measure(world, 1000, route)[0].rate > 90);
});

Deno.test("simulated: one costly request does not hold back the streams of its route", () => {
  const world = new World({ cores: 2, isolation: "shared" });
  const route = world.route({ wait: Infinity });
  world.send(route, { own: { cpu: 300, wait: 0 } });
  world.run(1000);
  const streams = Array.from({ length: 300 }, () => world.send(route));
  world.run(1500);
  assertEquals(streams.filter(({ worker }) => !worker).length, 0);
});
