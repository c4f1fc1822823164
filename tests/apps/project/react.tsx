/** @jsxImportSource react */
import { Suspense, use } from "react";
import { renderToReadableStream } from "react-dom/server";

const Late = ({ text }: { text: Promise<string> }) => <p>{use(text)}</p>;

export default {
  // The page's last part waits for the request's body, which the test sends after the first part.
  async fetch(request: Request) {
    const page = await renderToReadableStream(
      <main>
        <h1>Shell</h1>
        <Suspense fallback={<p>Loading</p>}>
          <Late text={request.text()} />
        </Suspense>
      </main>,
    );
    return new Response(page, { headers: { "content-type": "text/html" } });
  },
};
