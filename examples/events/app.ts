import { broadcastChannel, eventStream, router, type ServerSentEvent } from "@bulkhead/http";

// It reaches every Worker of this process. Among replicas, use redisChannel.
const news = broadcastChannel<ServerSentEvent>("news");

export default router()
  // A subscriber that falls 100 events behind loses the oldest, and delays nobody.
  .get("/news", async () => eventStream(await news.stream({ maxQueue: 100 })))
  .post("/news", async (request) => {
    await news.handle({ event: "headline", data: await request.text() });
    return new Response(null, { status: 202 });
  });
