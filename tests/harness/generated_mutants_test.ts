// `deno task mutants --all`, on a tiny project in which each mutant's fate is known.
import { assert, assertEquals, assertMatch, assertStringIncludes } from "@std/assert";
import { afterAll, beforeAll, describe, it } from "@std/testing/bdd";
import { spawnSync } from "node:child_process";
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";

const MAIN = fileURLToPath(new URL("../../tools/mutants/main.ts", import.meta.url));
const SOURCE = "src/kernel/box/box.ts";
const TEST = "tests/kernel/box/box_test.ts";
const REASONS = "tests/mutants/reasons/box.txt";

const FILES = {
  "src/base/memory/memory.ts": `export class Memory {
    words = new Int32Array(4);
    load(word: number) { return this.words[word]; }
    store(word: number, value: number) { this.words[word] = value; }
    get(word: number) { return this.words[word]; }
    set(word: number, value: number) { this.words[word] = value; }
  }`,
  [SOURCE]: `import type { Memory } from "../../base/memory/memory.ts";
    export function publish(seam: Memory) { seam.set(1, 7); seam.store(0, 1); }
    export function isStill(seam: Memory, seen: number) { return seam.load(0) === seen; }
    export function drain(seam: Memory) { while (seam.get(1) > 0) seam.set(1, seam.get(1) - 1); }
    export function mark(seam: Memory) { seam.set(2, 1); }
    export function unrelated(map: Map<number, number>) { map.set(1, 1); }`,
  [TEST]: `import { assertEquals } from "@std/assert";
    import { it } from "@std/testing/bdd";
    import { Worker } from "node:worker_threads";
    import { Memory } from "../../../src/base/memory/memory.ts";
    import * as box from "../../../src/kernel/box/box.ts";
    it("publishes last", () => {
      const { load, store } = Memory.prototype, seam = new Memory(), seen = [];
      Memory.prototype.load = () => 0;
      Memory.prototype.store = () => seen.push(seam.get(1));
      try { box.publish(seam); } finally { Object.assign(Memory.prototype, { load, store }); }
      assertEquals(seen, [7]);
    });
    it("notices a change, an hour later", async () => {
      await new Promise((resolve) => setTimeout(resolve, 3_600_000));
      assertEquals(box.isStill(new Memory(), 5), false);
    });
    it("drains", () => { const seam = new Memory(); seam.set(1, 3); box.drain(seam); });
    it("always fails", () => { box.mark(new Memory()); throw new Error("always"); });
    it("needs a thread", () => {
      const seam = new Memory();
      box.mark(seam);
      assertEquals(seam.get(2), 1);
      new Worker("absent.js");
    });`,
  "tests/mutants/scope.ts": `export default { sources: ["src"], tests: ["tests"], excluded: [] };`,
};

const MARK = "mark: drop: seam.set(2, 1)";
const PLAIN_LOAD = "isStill: plain: seam.load(0)";

("Deno" in globalThis ? describe : describe.skip)("the mutants that rules make", () => {
  let folder: string;

  function write(name: string, text: string): void {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), text);
  }

  function run(...args: string[]) {
    const { status, stdout, stderr } = spawnSync(
      process.execPath,
      ["run", "-A", MAIN, "--folder", folder, "--all", "--lanes", "1", ...args],
      {
        encoding: "utf8",
        env: { ...process.env, COPPICE_MUTANTS_DIR: join(folder, "cache") },
      },
    );
    return { status, output: (stderr + stdout).replaceAll(`${SOURCE}: `, "") };
  }

  beforeAll(() => {
    folder = mkdtempSync(join(tmpdir(), "coppice-"));
    for (const [name, text] of Object.entries(FILES)) write(name, text);
  });
  afterAll(() => rmSync(folder, { recursive: true }));

  it("are caught only by tests that pass, and that need no thread", () => {
    const { status, output } = run("--update");
    const lines = output.split("\n").filter((line) => /^(ok|FAIL) /.test(line));
    assertEquals(lines.map((line) => line.replace(/ \([\d.]+ s\)$/, "")), [
      `ok    publish: plain: seam.store(0, 1): caught by ${TEST}: publishes last`,
      `ok    publish: drop: seam.set(1, 7): caught by ${TEST}: publishes last`,
      `ok    publish: drop: seam.store(0, 1): caught by ${TEST}: publishes last`,
      `ok    publish: swap: seam.set(1, 7) <> seam.store(0, 1): caught by ${TEST}: publishes last`,
      `FAIL  ${PLAIN_LOAD}: line 3: it survived 0 of 0 tries, and has no reason`,
      `ok    isStill: recheck: seam.load(0) === seen: caught by ${TEST}: notices a change, an hour later`,
      `ok    drain: drop: seam.set(1, seam.get(1) - 1): hangs ${TEST}: drains`,
      `FAIL  ${MARK}: line 5: it survived 0 of 0 tries, and has no reason`,
    ]);
    assertStringIncludes(output, `Left out, as it fails: ${TEST}: always fails`);
    assertMatch(output, /^all +8 +5 +1 +0 +2$/m);
    assertEquals(status, 1);
  });

  it("may survive with a reason, but no reason may be untrue or left over", () => {
    const reasons = (...keys: string[]) => `${SOURCE}\n  ${keys.join("\n  ")}\n    idle: why\n`;
    write(REASONS, reasons(MARK, PLAIN_LOAD));
    const explained = run();
    assertStringIncludes(explained.output, "Reasons: idle 2");
    assertEquals(explained.status, 0);
    write(REASONS, reasons(MARK, PLAIN_LOAD, "publish: drop: seam.set(1, 7)", "gone: drop: x"));
    const { status, output } = run();
    assertStringIncludes(
      output,
      "FAIL  publish: drop: seam.set(1, 7): it has a reason, but caught",
    );
    assertStringIncludes(output, "FAIL  gone: drop: x: there is no such mutant now");
    assertEquals(status, 1);
    write(REASONS, reasons(MARK, PLAIN_LOAD));
  });

  it("are not tried again until their function or their test changes", () => {
    const results = () => readFileSync(join(folder, "cache/results.jsonl"), "utf8");
    const before = results();
    assertEquals([run().status, results()], [0, before]);
    write(TEST, FILES[TEST].replace("assertEquals(seen, [7]);", ""));
    assertStringIncludes(
      run("--only", "swap").output,
      "seam.store(0, 1): line 2: it survived 1 of",
    );
    write(TEST, FILES[TEST]);
  });

  it("are sampled by a seed, and tried first on the tests that were written down", () => {
    const { status, output } = run("--fresh", "--sample", "3", "--seed", "1", "--seconds", "0");
    assertEquals([status, output.trim().split("\n").at(-1)], [0, "3 passed, 0 failed"]);
    assert(!output.includes("survived"));
  });

  it("are not caught by a test that does not load", () => {
    write(TEST, `import "./absent.ts";`);
    const { status, output } = run("--only", "swap");
    assertMatch(output, /^FAIL {2}publish: swap: .*box_test.ts does not run:\n.*absent\.ts/m);
    assertEquals(status, 1);
  });
});
