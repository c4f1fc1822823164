/** What the charts have in common. */

const DOCS = new URL("../docs/", import.meta.url);

/** The page whose tables they are drawn from. */
export const page: string = await Deno.readTextFile(new URL("performance.md", DOCS));

export function text(x: number, y: number, words: string, attributes = ""): string {
  const escaped = words.replaceAll("`", "").replaceAll("&", "&amp;").replaceAll("<", "&lt;");
  return `<text x="${x}" y="${y}" ${attributes}>${escaped}</text>`;
}

interface Chart {
  title: string;
  width: number;
  height: number;
  shapes: string[];
}

/** Writes it to that file in docs/. */
export function save(name: string, { title, width, height, shapes }: Chart): Promise<void> {
  const box = `viewBox="0 0 ${width} ${height}"`;
  const lines = [
    `<svg xmlns="http://www.w3.org/2000/svg" ${box} font-family="sans-serif" font-size="13">`,
    '<rect width="100%" height="100%" fill="#fff" />',
    text(16, 28, title, 'font-size="16"'),
    ...shapes,
    "</svg>\n",
  ];
  return Deno.writeTextFile(new URL(name, DOCS), lines.join("\n"));
}
