/**
 * The least that any listener in front of Workers must do: read the request's head, and answer a turn
 * of the event loop later with a header list. It has no Worker.
 */
let waiting: ((response: Response) => void)[] = [];
export let lastHead: unknown;

function answer(): void {
  for (const resolve of waiting) {
    resolve(new Response("hello", { headers: [["content-type", "text/plain;charset=UTF-8"]] }));
  }
  waiting = [];
}

export default {
  fetch(request: Request, info: Deno.ServeHandlerInfo): Promise<Response> {
    lastHead = [request.method, request.url, [...request.headers], info.remoteAddr];
    return new Promise((resolve) => waiting.push(resolve) === 1 && setImmediate(answer));
  },
};
