import { Queue } from "bullmq";
import { Redis } from "ioredis";

const queue = new Queue("mail", { connection: new Redis(Deno.env.get("REDIS_URL")) });

export default async (request: Request) => {
  if (request.method === "POST") await queue.add(await request.text(), {});
  return Response.json(await queue.getJobCounts("completed", "active", "waiting", "failed"));
};
