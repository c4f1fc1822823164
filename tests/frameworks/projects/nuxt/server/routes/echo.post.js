export default defineEventHandler(async (event) => {
  console.log("echo has begun");
  return `Heard ${await readRawBody(event)}`;
});
