// The map's speed as an SVG: for each operation, a bar for Coppice and one for each peer.
import { formatNumber, type Row } from "../harness/report.ts";
import { chart, GREEN, GREY, text } from "../harness/svg.ts";

const LEFT = 250;
const LONGEST = 430;
const TOP = 48;
const BAR = 17;
const GAP = 12;

/** `rows` are times, with one row for each peer of an operation. */
export function drawChart(title: string, rows: readonly Row[]): string {
  const parts: string[] = [];
  let y = TOP;
  for (const [operation, group] of Map.groupBy(rows, (row) => row.name)) {
    const own = { name: "Coppice", value: group[0].value };
    const bars = [own, ...group.flatMap((row) => row.peer ?? [])];
    const quickest = Math.min(...bars.map((bar) => bar.value));
    parts.push(text(16, y, operation, ' font-weight="bold"'));
    for (const bar of bars) {
      const width = Math.max(1, Math.round(LONGEST * quickest / bar.value));
      const fill = bar === own ? GREEN : GREY;
      parts.push(
        text(LEFT - 8, y, bar.name, ' text-anchor="end"'),
        `<rect x="${LEFT}" y="${y - 6}" width="${width}" height="13" fill="${fill}"/>`,
        text(LEFT + width + 6, y, formatNumber(1e6 / bar.value)),
      );
      y += BAR;
    }
    y += GAP;
  }
  return chart(title, y - GAP, parts);
}
