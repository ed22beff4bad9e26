import { assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { execFileSync } from "node:child_process";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { createRollup, forget, record, summarize } from "../../examples/rollup/rollup.ts";

describe("the rollup example", () => {
  it("keeps series and minutes apart, below zero too", () => {
    const rollup = createRollup();
    for (const [time, value] of [[-1, -5], [0, -3], [59_999, -1], [60_000, 8]]) {
      record(rollup, "cpu", time, value);
      record(rollup, "cp", time, 100);
      record(rollup, "cpu2", time, 100);
    }
    assertEquals(summarize(rollup, "cpu", 0, 60_000), { count: 2, mean: -2, max: -1 });
    assertEquals([forget(rollup, "cpu", 60_000), rollup.size], [2, 7]);
    assertEquals(summarize(rollup, "cpu", -Infinity, Infinity), { count: 1, mean: 8, max: 8 });
  });

  it("loses no reading of four workers", () => {
    const main = fileURLToPath(new URL("../../examples/rollup/main.ts", import.meta.url));
    const output = execFileSync(process.execPath, ["run", "--allow-read", main], {
      encoding: "utf8",
    });
    // 4 sensors × 4 hours × 720 readings. A reading is its sensor's number times its hour.
    assertEquals(output.split("\n"), [
      "720 old minutes dropped, 720 kept",
      "from 12:00, 11520 readings: mean 33.75, max 60",
      "from 16:00, 11520 readings: mean 43.75, max 76",
      "from 20:00, 11520 readings: mean 53.75, max 92",
      "",
    ]);
  });
});
