// The heavy route, as it was: it knows nothing of Bulkhead.
import { Hono } from "hono";

function isPrime(n: number): boolean {
  for (let divisor = 2; divisor * divisor <= n; divisor++) if (n % divisor === 0) return false;
  return true;
}

export default new Hono().get("/primes", (c) => {
  const below = Number(c.req.query("below"));
  if (!(below >= 0 && below <= 3e7)) return c.json({ error: "below must be from 0 to 3e7" }, 400);
  let count = 0;
  for (let n = 2; n < below; n++) if (isPrime(n)) count++;
  return c.json({ below, count });
});
