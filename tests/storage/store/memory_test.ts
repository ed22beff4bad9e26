import { execFileSync } from "node:child_process";
import process from "node:process";
import { assert } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { commandFor, withFolder } from "../disk/support.ts";

const CHILD = new URL("./memory_child.ts", import.meta.url);
const ROUNDS = 20;
const ROUND_MIB = 32;
/** They share one mechanism, so the default run tries two. */
const KINDS = (process.env.COPPICE_MEMORY_KINDS ?? "store,map").split(",");

describe("the memory of what is closed", () => {
  for (const kind of KINDS) {
    it(`is given back, round after round: ${kind}`, () =>
      withFolder((folder) => {
        const [program, ...args] = commandFor(CHILD, [folder, kind, `${ROUNDS}`]);
        const sizes = JSON.parse(execFileSync(program, args, { encoding: "utf8" }));
        // A collection lags by a few rounds, so the size rises and falls.
        const growth = Math.min(...sizes.slice(-6)) - sizes[0];
        assert(growth < 6 * ROUND_MIB, `In MiB, it went ${sizes.join(", ")}.`);
      }));
  }
});
