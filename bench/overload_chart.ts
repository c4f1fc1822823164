/** Draws docs/overload.svg from the table of docs/performance.md whose first column is "Offered". */

const [WIDTH, HEIGHT] = [760, 340];
const PLOT = { left: 64, right: 560, top: 56, bottom: 284 };
const COLOURS = ["#2563eb", "#059669", "#d97706"];

const x = (times: number): number => Math.round(PLOT.left + (PLOT.right - PLOT.left) * times / 3);
const y = (percent: number): number =>
  Math.round(PLOT.bottom - (PLOT.bottom - PLOT.top) * percent / 110);
const text = (left: number, top: number, words: string, attributes = ""): string =>
  `<text x="${left}" y="${top}" ${attributes}>${words.replaceAll("`", "")}</text>`;

function draw([head, , ...rows]: string[][]): string {
  const grid = [0, 25, 50, 75, 100].flatMap((percent) => [
    `<path d="M${PLOT.left} ${y(percent)}H${PLOT.right}" stroke="#e5e7eb" />`,
    text(PLOT.left - 8, y(percent) + 4, `${percent}%`, 'text-anchor="end" fill="#6b7280"'),
  ]);
  const ticks = [0, 1, 2, 3].map((times) =>
    text(x(times), PLOT.bottom + 20, `${times}×`, 'text-anchor="middle" fill="#6b7280"')
  );
  const lines = head!.slice(1).flatMap((name, at) => {
    const points = rows.map((row) => [x(parseFloat(row[0]!)), y(parseFloat(row[at + 1]!))]);
    const paint = `fill="${COLOURS[at]}"`;
    return [
      `<path d="M${x(0)},${y(0)} ${points.join(" ")}" fill="none" stroke="${
        COLOURS[at]
      }" stroke-width="2.5" />`,
      ...points.map(([left, top]) => `<circle cx="${left}" cy="${top}" r="4" ${paint} />`),
      text(PLOT.right + 20, PLOT.top + 24 * (at + 1), name, `${paint} font-weight="bold"`),
    ];
  });
  const box = `viewBox="0 0 ${WIDTH} ${HEIGHT}"`;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" ${box} font-family="sans-serif" font-size="13">`,
    '<rect width="100%" height="100%" fill="#fff" />',
    text(16, 28, "Answers within a second, as a share of what the cores can do", 'font-size="16"'),
    text(x(1.5), HEIGHT - 12, "Offered load, as a multiple of that", 'text-anchor="middle"'),
    ...grid,
    ...ticks,
    ...lines,
    "</svg>\n",
  ].join("\n");
}

const docs = new URL("../docs/", import.meta.url);
const page = await Deno.readTextFile(new URL("performance.md", docs));
const [table] = /^\| Offered .*(\n\|.*)+/m.exec(page)!;
const cells = table.split("\n").map((line) =>
  line.split("|").slice(1, -1).map((cell) => cell.trim())
);
await Deno.writeTextFile(new URL("overload.svg", docs), draw(cells));
