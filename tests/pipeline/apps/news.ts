import { broadcastChannel, eventStream, pipeline, router } from "../../../pipeline/mod.ts";

const worker = crypto.randomUUID();
const news = broadcastChannel<string>(new URL(import.meta.url).search);
const publisher = pipeline<string, void>().use((text, next) => next(text.toUpperCase())).to(news);
const toEvents = pipeline<string, unknown>().use((data) => ({ data }));

export default router()
  .get("/", async () => {
    const events = (await news.stream()).pipeThrough(toEvents.transformer());
    return eventStream(events as never, { headers: { worker } });
  })
  .post("/", async (request) => (await publisher.handle(await request.text()), new Response()));
