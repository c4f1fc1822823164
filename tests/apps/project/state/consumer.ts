import { Worker } from "bullmq";
import { Redis } from "ioredis";

const connection = new Redis(Deno.env.get("REDIS_URL"), { maxRetriesPerRequest: null });
const worker = new Worker("mail", async ({ name }) => {
  console.log(`begin ${name}`);
  await new Promise((resolve) => setTimeout(resolve, 400));
  console.log(`end ${name}`);
}, { connection });
Deno.addSignalListener("SIGTERM", async () => {
  await worker.close();
  await connection.quit();
});
