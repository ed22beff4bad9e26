// The demo against one thread, as whole programs, in milliseconds.
import { execFileSync } from "node:child_process";
import process from "node:process";
import { fileURLToPath } from "node:url";
import type { Row } from "../harness/report.ts";
import { interleave, nsEach } from "../harness/timing.ts";
import { checkEqual } from "../harness/workload.ts";

export async function timeDemo(textPath: string, rounds: number): Promise<Row[]> {
  const totals = new Set<string>();
  function time(program: string): number {
    const main = fileURLToPath(new URL(program, import.meta.url));
    const args = ["run", "--allow-read", "--allow-env=INIT_CWD", main, textPath];
    return nsEach(1e6, () => {
      const output = execFileSync(process.execPath, args, { encoding: "utf8", stdio: "pipe" });
      totals.add(output.split("\n")[0]);
    });
  }
  const ms = await interleave({
    demo: () => time("../../examples/word-count/main.ts"),
    plain: () => time("./plain_count.ts"),
  }, { rounds });
  checkEqual("The number of different totals", totals.size, 1);
  const peer = { name: "one thread, a Map and a sort", value: ms.plain };
  return [{ name: "the demo", value: ms.demo, unit: "ms", peer, atLeast: 1 }];
}
