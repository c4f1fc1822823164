/** Computes for as many steps as the path says, and at `/` for none. */
import { pbkdf2Sync } from "node:crypto";

/**
 * A fixed amount of work, so that a handler that loses its core does not finish sooner. It is native
 * code: what a loop in JavaScript costs depends on which of V8's compilers has reached it.
 */
export function compute(steps: number): void {
  pbkdf2Sync("password", "salt", steps, 32, "sha256");
}

export default {
  fetch(request: Request): Response {
    const steps = Number(request.url.split("/")[3]);
    if (steps > 0) compute(steps);
    return new Response("hello");
  },
};
