// The hit ratios as an SVG: a row for each trace and size, and a mark for each policy.
import { chart, GREEN, GREY, INK, text, WIDTH } from "../harness/svg.ts";

/** Hit ratios from 0 to 1, by policy. */
export interface Line {
  readonly name: string;
  readonly ratios: Record<string, number>;
}

const LEFT = 150;
const RIGHT = 690;
const TOP = 76;
const ROW = 24;

/** How the policies that stand out are drawn, around the origin. The rest are grey ticks. */
const MARKS: Record<string, [label: string, shape: string]> = {
  lru: ["LRU", `<rect x="-4" y="-4" width="8" height="8" fill="#d1620a"/>`],
  lirs: ["LIRS", `<path d="M0-6 6 5H-6Z" fill="#0969da"/>`],
  other: ["five other policies", `<path d="M0-6V6" stroke="${GREY}" stroke-width="1.5"/>`],
  belady: ["Belady (knows the future)", `<circle r="4" fill="none" stroke="${INK}"/>`],
  coppice: ["Coppice", `<circle r="5" fill="${GREEN}" stroke="#fff"/>`],
};

function mark(policy: string, x: number, y: number): string {
  return `<use href="#${policy in MARKS ? policy : "other"}" x="${x.toFixed(1)}" y="${y}"/>`;
}

function xOf(ratio: number): number {
  return LEFT + ratio * (RIGHT - LEFT);
}

function row({ name, ratios }: Line, y: number, isLast: boolean): string[] {
  const end = ` text-anchor="end"${isLast ? ' font-weight="bold"' : ""}`;
  // Those that stand out are drawn over the rest, and Coppice over them.
  const order = (policy: string): number => policy === "coppice" ? 2 : policy in MARKS ? 1 : 0;
  return [
    `<path d="M${LEFT} ${y}H${RIGHT}" stroke="#eaeef2"/>`,
    text(LEFT - 12, y, name, end),
    ...Object.keys(ratios).sort((a, b) => order(a) - order(b))
      .map((policy) => mark(policy, xOf(ratios[policy]), y)),
    text(WIDTH - 16, y, `${(100 * ratios.coppice).toFixed(1)}%`, end),
  ];
}

/** The last line is the mean. */
export function drawChart(lines: readonly Line[]): string {
  const bottom = TOP + ROW * lines.length;
  let x = 22;
  const drawn = Object.keys(lines[0].ratios).map((policy) => policy in MARKS ? policy : "other");
  const legend = ["coppice", "lru", "lirs", "other", "belady"].filter((p) => drawn.includes(p))
    .flatMap((policy) => {
      const [label] = MARKS[policy];
      const parts = [mark(policy, x, 46), text(x + 11, 46, label)];
      x += 44 + 6.5 * label.length;
      return parts;
    });
  const axis = [0, 0.2, 0.4, 0.6, 0.8, 1].flatMap((ratio) => [
    `<path d="M${xOf(ratio)} ${TOP - 12}V${bottom - 12}" stroke="#d0d7de"/>`,
    text(xOf(ratio), bottom, `${100 * ratio}%`, ' text-anchor="middle"'),
  ]);
  return chart("Hit ratio by trace and cache size", bottom + 20, [
    "<defs>",
    ...Object.entries(MARKS).map(([policy, [, shape]]) => `<g id="${policy}">${shape}</g>`),
    "</defs>",
    ...legend,
    ...axis,
    ...lines.flatMap((line, i) => row(line, TOP + ROW * i, i === lines.length - 1)),
  ]);
}
