/** One line of a report. */
export interface Row {
  readonly name: string;
  /** Coppice's figure. */
  readonly value: number;
  /** Of `value` and of the peer's. Nanoseconds by default. */
  readonly unit?: string;
  /** What it is compared with. */
  readonly peer?: { readonly name: string; readonly value: number };
  /** By default the peer's figure over Coppice's, which suits times. */
  readonly ratio?: number;
  /** The target for the ratio or, without one, for the value. */
  readonly atLeast?: number;
  readonly atMost?: number;
}

/** Three significant digits, or all the digits of a larger number. */
export function formatNumber(value: number): string {
  return Math.abs(value) >= 100
    ? Math.round(value).toLocaleString("en-US")
    : String(Number(value.toPrecision(3)));
}

function cellsOf(row: Row): string[] {
  const { name, value, unit = "ns", peer, atLeast, atMost } = row;
  const ratio = row.ratio ?? (peer && peer.value / value);
  const judged = ratio ?? value;
  const figure = (amount: number): string => `${formatNumber(amount)} ${unit}`;
  const limit = (amount: number): string => ratio === undefined ? figure(amount) : `${amount}×`;
  const targets = [];
  if (atLeast !== undefined) targets.push(`≥ ${limit(atLeast)}`);
  if (atMost !== undefined) targets.push(`≤ ${limit(atMost)}`);
  const isMet = judged >= (atLeast ?? -Infinity) && judged <= (atMost ?? Infinity);
  return [
    name,
    figure(value),
    peer?.name ?? "",
    peer === undefined ? "" : figure(peer.value),
    ratio === undefined ? "" : `${ratio.toFixed(2)}×`,
    targets.join(", "),
    targets.length === 0 ? "" : isMet ? "met" : "MISSED",
  ];
}

/** Prints aligned columns, leaving out those that are empty. Figures are aligned to the right. */
export function printTable(title: string, header: string[], lines: string[][]): void {
  const columns = header.map((head, i) => {
    const cells = lines.map((line) => line[i]).filter((cell) => cell !== "");
    const width = Math.max(head.length, ...cells.map((cell) => cell.length));
    return { i, width, isEmpty: cells.length === 0, isFigure: cells.every((c) => /^-?\d/.test(c)) };
  }).filter(({ isEmpty }) => !isEmpty);
  console.log(`\n${title}`);
  for (const line of [header, ...lines]) {
    const cells = columns.map(({ i, width, isFigure }) =>
      isFigure ? line[i].padStart(width) : line[i].padEnd(width)
    );
    console.log(`  ${cells.join("  ")}`.trimEnd());
  }
}

/** Prints figures, their ratios to peers, and whether each target was met. */
export function printReport(title: string, rows: readonly Row[]): void {
  printTable(title, ["", "Coppice", "against", "", "ratio", "target", ""], rows.map(cellsOf));
}
