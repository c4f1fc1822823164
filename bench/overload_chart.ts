/** Draws docs/overload.svg from the table of docs/performance.md whose first column is "Offered". */
import { page, save, text } from "./svg.ts";

const [WIDTH, HEIGHT] = [760, 340];
const PLOT = { left: 64, right: 560, top: 56, bottom: 284 };
const COLOURS = ["#2563eb", "#059669", "#d97706"];

const x = (times: number): number => Math.round(PLOT.left + (PLOT.right - PLOT.left) * times / 3);
const y = (percent: number): number =>
  Math.round(PLOT.bottom - (PLOT.bottom - PLOT.top) * percent / 110);

function draw([head, , ...rows]: string[][]): Promise<void> {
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
  const axis = text(
    x(1.5),
    HEIGHT - 12,
    "Offered load, as a multiple of that",
    'text-anchor="middle"',
  );
  return save("overload.svg", {
    title: "Answers within a second, as a share of what the cores can do",
    width: WIDTH,
    height: HEIGHT,
    shapes: [axis, ...grid, ...ticks, ...lines],
  });
}

const [table] = /^\| Offered .*(\n\|.*)+/m.exec(page)!;
const cells = table.split("\n").map((line) =>
  line.split("|").slice(1, -1).map((cell) => cell.trim())
);
await draw(cells);
