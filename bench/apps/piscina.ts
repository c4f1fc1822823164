import { Piscina } from "piscina";

const pool = new Piscina({ filename: new URL("./piscina_task.mjs", import.meta.url).href });

export default {
  async fetch({ method, url, headers }: Request): Promise<Response> {
    const { status, body } = await pool.run({ method, url, headers: [...headers] });
    return new Response(body, { status });
  },
};
