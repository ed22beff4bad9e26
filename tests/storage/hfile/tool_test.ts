import { spawnSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { assertEquals, assertMatch } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { commandFor } from "../disk/support.ts";
import { cellOf, utf8, withFile } from "./support.ts";

function run(...args) {
  const [program, ...rest] = commandFor(new URL("../../../tools/hfile.ts", import.meta.url), args);
  return spawnSync(program, rest, { encoding: "utf8" });
}

const CELLS = [
  cellOf("a"),
  cellOf("b\t\x1b", { family: utf8("f"), value: utf8("\\\n"), timestamp: 9n }),
];

describe("deno task hfile", () => {
  const itOnDeno = "Deno" in globalThis ? it : it.skip;

  itOnDeno(
    "prints metadata, lists a range with its bytes escaped, and verifies",
    () =>
      withFile(CELLS, { compression: "gzip" }, (path) => {
        assertMatch(
          run(path, "--verify").stdout,
          /^version: +3\.3\n[^]*compression: +gzip\n[^]*verified: 2 cells/,
        );
        assertEquals(
          run("--prefix", "b\\x09", path).stdout,
          "b\\x09\\x1B\tf:\t9\tPut\t0\t\\x5C\\x0A\n",
        );
      }),
  );

  itOnDeno(
    "exits with 1 and the place for a damaged file, and with 2 for wrong arguments",
    () =>
      withFile(CELLS, {}, (path) => {
        writeFileSync(path, readFileSync(path).fill(1, 40, 41));
        const damaged = run("--verify", path), wrong = run("--cels", path);
        assertMatch(damaged.stderr, /^CorruptionError: .*cells\.hfile is damaged at offset 0/);
        assertMatch(wrong.stderr, /--cels[^]*Usage/);
        assertEquals([damaged.status, wrong.status], [1, 2]);
      }),
  );
});
