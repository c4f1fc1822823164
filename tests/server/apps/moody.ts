// An app that asks the test how its start should go.
import { bindings } from "../../../server/bindings.ts";

const mood = await bindings().mood();
if (mood === "throw") throw new Error("not today");
if (mood === "exit") Deno.exit(1);
if (mood === "hang") await new Promise(() => {});
if (mood === "crash") bindings().gate("crash").then(() => Promise.reject(new Error("unprompted")));

export default {
  handle: () => new Response("up"),
  close: () => bindings().note(["closed", true]),
};
