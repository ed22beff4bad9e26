// What a default cache costs a new process, such as an edge function's, once its modules are loaded.
import { execFileSync } from "node:child_process";
import { fileURLToPath } from "node:url";
import { parseOptions } from "../harness/options.ts";
import { printReport } from "../harness/report.ts";
import { median } from "../harness/timing.ts";
import { checkEqual } from "../harness/workload.ts";

const START = fileURLToPath(new URL("./start.ts", import.meta.url));

export function run(args: string[]): void {
  const { rows, flags } = parseOptions(args, ["shared", "unshared"], { rounds: 11 });
  for (const row of rows) {
    const starts = Array.from(
      { length: flags.rounds },
      (): Record<string, number> =>
        JSON.parse(execFileSync(Deno.execPath(), ["run", START, row], { encoding: "utf8" })),
    );
    for (const { value } of starts) checkEqual("The value", value, 1);
    const of = (figure: string): number => median(starts.map((start) => start[figure]));
    printReport(`A default cache in a new process, ${row}`, [
      { name: "create", value: of("createMs"), unit: "ms", atMost: 10 },
      { name: "memory touched", value: of("createBytes") / 2 ** 20, unit: "MiB", atMost: 2 },
      { name: "with a first set and get", value: of("useMs"), unit: "ms" },
      { name: "memory touched by then", value: of("useBytes") / 2 ** 20, unit: "MiB" },
    ]);
  }
}
