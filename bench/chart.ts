/** Draws docs/performance.svg from the tables of docs/performance.md that have a Ratio column. */

interface Bar {
  readonly part: string;
  readonly label: string;
  readonly ratio: string;
}

const WIDTH = 860;
const LINE = 21;
/** Where 1× is, and how far a doubling goes. */
const LEVEL = 560;
const DOUBLING = 68;

function read(page: string): Bar[] {
  const bars: Bar[] = [];
  let part = "";
  for (const line of page.split("\n")) {
    if (line.startsWith("## ")) part = line.slice(3);
    const [, work, , peer, , ratio] = line.split("|").map((cell) => cell.trim());
    if (ratio?.endsWith("×")) bars.push({ part, label: `${work} · ${peer}`, ratio });
  }
  return bars;
}

function text(x: number, y: number, words: string, attributes = ""): string {
  const escaped = words.replaceAll("`", "").replaceAll("&", "&amp;").replaceAll("<", "&lt;");
  return `<text x="${x}" y="${y}" ${attributes}>${escaped}</text>`;
}

const place = (ratio: number): number => Math.round(LEVEL + DOUBLING * Math.log2(ratio));

function draw(bars: Bar[]): string {
  const rows: string[] = [];
  let y = 2 * LINE;
  for (const [part, group] of Map.groupBy(bars, ({ part }) => part)) {
    rows.push(text(16, y += 1.5 * LINE, part, 'font-weight="bold"'));
    for (const { label, ratio } of group) {
      const end = place(parseFloat(ratio));
      const size = `width="${Math.abs(end - LEVEL)}" height="14"`;
      const fill = end < LEVEL ? "#d97706" : "#2563eb";
      y += LINE;
      rows.push(
        text(16, y, label),
        `<rect x="${Math.min(end, LEVEL)}" y="${y - 11}" ${size} fill="${fill}" />`,
        text(Math.max(end, LEVEL) + 6, y, ratio),
      );
    }
  }
  const grid = [0.5, 1, 2, 4, 8].flatMap((ratio) => [
    `<path d="M${place(ratio)} 60V${y + 8}" stroke="${ratio === 1 ? "#111827" : "#e5e7eb"}" />`,
    text(place(ratio), 52, `${ratio}×`, 'text-anchor="middle" fill="#6b7280"'),
  ]);
  const box = `viewBox="0 0 ${WIDTH} ${y + LINE}"`;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" ${box} font-family="sans-serif" font-size="13">`,
    '<rect width="100%" height="100%" fill="#fff" />',
    text(16, 28, "Bulkhead's speed as a multiple of the peer's (log scale)", 'font-size="16"'),
    ...grid,
    ...rows,
    "</svg>\n",
  ].join("\n");
}

const docs = new URL("../docs/", import.meta.url);
const page = await Deno.readTextFile(new URL("performance.md", docs));
await Deno.writeTextFile(new URL("performance.svg", docs), draw(read(page)));
