import { isPlanted, LEAKS } from "./memory.ts";
import "./probe.ts?listener";

const { backend, isolation, load, app } = JSON.parse(Deno.env.get("SOAK_RUN"));

const POOLS = {
  // The same Workers from first to last, so that what they lose adds up.
  steady: { min: 3, max: 3, idleTimeout: Infinity },
  churn: { min: 2, max: 8, idleTimeout: 300 },
  stops: { min: 2, max: 48, idleTimeout: 300, timeout: 3000 },
};
const denoArgs = [`--preload=${new URL("./probe.ts?relay", import.meta.url)}`];

export default {
  app: `./${app}.ts`,
  maxInFlight: 100,
  layers: isPlanted("listener") ? [(_request, next) => (LEAKS.heap(), next())] : [],
  workers: { backend, isolation, ...POOLS[load], ...backend === "process" && { denoArgs } },
};
