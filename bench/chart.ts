/** Draws docs/performance.svg from the tables of docs/performance.md that have a Ratio column. */
import { page, save, text } from "./svg.ts";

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

function read(): Bar[] {
  const bars: Bar[] = [];
  let part = "";
  for (const line of page.split("\n")) {
    if (line.startsWith("## ")) part = line.slice(3);
    const [, work, , peer, , ratio] = line.split("|").map((cell) => cell.trim());
    if (ratio?.endsWith("×")) bars.push({ part, label: `${work} · ${peer}`, ratio });
  }
  return bars;
}

const place = (ratio: number): number => Math.round(LEVEL + DOUBLING * Math.log2(ratio));

function draw(bars: Bar[]): Promise<void> {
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
  return save("performance.svg", {
    title: "Bulkhead's speed as a multiple of the peer's (log scale)",
    width: WIDTH,
    height: y + LINE,
    shapes: [...grid, ...rows],
  });
}

await draw(read());
