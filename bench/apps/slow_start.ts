/** The mixed service, after computing for as many steps as LOAD_STEPS says. */
import { compute } from "./cpu.ts";

compute(Number(Deno.env.get("LOAD_STEPS")));

export { default } from "./mixed.ts";
