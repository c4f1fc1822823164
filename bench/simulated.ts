/** The pool's policy on machines that are not at hand: the overload rows of bench/load, in the tests' simulator. */
import { figures, World } from "../tests/server/pool/simulator/simulator.ts";

const percent = (share: number): string => `${Math.round(100 * share)}%`;

function overload(cores: number, load: number): string[] {
  const world = new World({ cores, load });
  const [heavy, quick] = [world.route({ cpu: 100 }), world.route()];
  world.offer(heavy, 30 * cores);
  world.offer(quick, 50);
  world.run(3000 + 8 * load);
  const from = world.run(4000);
  const [served, beside] = [heavy, quick].map((route) => figures(route, from, from + 3000));
  return [percent(served!.rate / (10 * cores)), percent(beside!.share)];
}

function slowStart(cores: number, load: number): string[] {
  const world = new World({ cores, load });
  const routes = [world.route({ wait: 50 }), world.route()];
  world.offer(routes[0], 200);
  world.offer(routes[1], 50);
  const from = world.run(16_000);
  return routes.map((route) => percent(figures(route, from, from + 15_000).share));
}

function crowd(cores: number, load: number): string {
  const world = new World({ cores, load });
  const [hung, quick] = [world.route({ wait: Infinity }), world.route()];
  for (let count = 0; count < 300; count++) world.send(hung);
  world.offer(quick, 20);
  const from = world.run(16_000);
  return `${Math.round(figures(quick, from, from + 15_000).slowest)} ms`;
}

console.log("| Cores | Load | Overload | Its quick route | Slow start | Its quick route | Crowd |");
for (const cores of [1, 2, 16, 64]) {
  for (const load of [30, 700, 5000]) {
    const cells = [...overload(cores, load), ...slowStart(cores, load), crowd(cores, load)];
    console.log(`| ${cores} | ${load} ms | ${cells.join(" | ")} |`);
  }
}
