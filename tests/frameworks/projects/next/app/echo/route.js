export async function POST(request) {
  console.log("echo has begun");
  return new Response(`Heard ${await request.text()}`);
}
