// The spec and mutant runners, on tiny projects with faults that they must report.
import { assertEquals, assertMatch, assertStringIncludes, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { spawnSync } from "node:child_process";
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import process from "node:process";
import { fileURLToPath, pathToFileURL } from "node:url";
import { DeepResults, modelHash } from "../../tools/spec/deep_results.ts";
import { chooseBehaviours, type Node } from "../../tools/spec/graph.ts";
import { findJar, findJava } from "../../tools/spec/toolchain.ts";
import { differences, parseState } from "../../tools/spec/values.ts";
import { brokenConfig, brokenFiles } from "../../tools/spec/variants.ts";
import { needing } from "./needs.ts";

const onDeno = "Deno" in globalThis ? it : it.skip;
const hasTlc = await findJar({ ...process.env, CI: "1" }).then(() => findJava(process.env))
  .then(() => true, () => false);
const withTlc = needing("Deno, Java and TLC", hasTlc && "Deno" in globalThis);

/** Runs a tool on a folder that holds these files. */
function runTool(tool: string, files: Record<string, string>, args: string[] = [], env = {}) {
  const folder = mkdtempSync(join(tmpdir(), "coppice-"));
  try {
    for (const [name, text] of Object.entries(files)) {
      mkdirSync(dirname(join(folder, name)), { recursive: true });
      writeFileSync(join(folder, name), text);
    }
    const main = fileURLToPath(new URL(`../../tools/${tool}/main.ts`, import.meta.url));
    const { status, stdout, stderr } = spawnSync(
      process.execPath,
      ["run", "-A", main, "--folder", folder, ...args],
      { encoding: "utf8", env: { ...process.env, CI: "1", COPPICE_JSR: "off", ...env } },
    );
    return { status, output: stderr + stdout };
  } finally {
    rmSync(folder, { recursive: true });
  }
}

function counter(module: string, next: string, broken: object[] = []): Record<string, string> {
  const plan = { spec: "Counter", models: [{ config: "Small" }], broken };
  return {
    [`${module}/models.ts`]: `export default ${JSON.stringify(plan)};`,
    [`${module}/Small.cfg`]: "INIT Init NEXT Next INVARIANT Bounded CHECK_DEADLOCK FALSE",
    [`${module}/Counter.tla`]: `---- MODULE Counter ----\nEXTENDS Naturals\nVARIABLE n
Init == n = 0\nRaise == n < 2 /\\ n' = n + 1\nJump == n = 2 /\\ n' = 7\nNever == n = 9 /\\ n' = 0
Next == ${next}\nBounded == n <= 2\n====`,
  };
}

describe("the spec runner", () => {
  withTlc("reports a violation, an unreached action, and variants that prove nothing", () => {
    const variant = (name: string, replacement: string) => {
      return { name, config: "Small", violates: "Bounded", edits: [["n < 2", replacement]] };
    };
    const { status, output } = runTool("spec", {
      ...counter("wrong", "Raise \\/ Jump", [
        variant("harmless", "n < 1"),
        variant("typo", "n < m"),
      ]),
      ...counter("idle", "Raise \\/ Never"),
    });
    assertMatch(output, /FAIL {2}wrong: Small: Invariant Bounded is violated[^]*4\. Jump\n +n = 7/);
    assertStringIncludes(output, "FAIL  wrong: harmless: Bounded did not reject it");
    assertMatch(output, /FAIL {2}wrong: typo: [^]*Unknown operator: `m'/);
    assertStringIncludes(output, "ok    idle: Small: 3 distinct states");
    assertStringIncludes(output, "FAIL  idle: coverage: no model reaches Never");
    assertEquals([status, output.trim().split("\n").at(-1)], [1, "1 passed, 4 failed"]);
  });

  withTlc("runs a sample of the variants if asked, and records nothing from one", () => {
    const harmless = ["a", "b", "c"].map((name) => {
      return { name, config: "Small", violates: "Bounded", edits: [["n < 2", "n < 1"]] };
    });
    const files = counter("few", "Raise", harmless);
    const { output } = runTool("spec", files, ["--variants", "1"]);
    assertEquals(output.trim().split("\n").at(-1), "1 passed, 1 failed");
    const refused = runTool("spec", files, ["--variants", "1", "--update"]);
    assertEquals(refused.status, 2);
    assertStringIncludes(refused.output, "leave out --variants");
  });

  onDeno("says what to do without Java, or with no such module", () => {
    const files = counter("idle", "Raise");
    const { status, output } = runTool("spec", files, [], { PATH: tmpdir(), JAVA_HOME: "" });
    assertEquals(status, 2);
    assertStringIncludes(output, "NOT RUN: TLC needs Java. Install");
    assertStringIncludes(runTool("spec", files, ["idel"]).output, "choose from idle");
  });

  it("records a deep result, which is stale once a module of its spec has changed", () => {
    const folder = mkdtempSync(join(tmpdir(), "coppice-"));
    const files = { "Top.tla": "EXTENDS Naturals,\n Base", "Base.tla": "", "Other.tla": "" };
    const results = (edits = {}, config = "N = 3") => {
      const hash = modelHash(new Map(Object.entries({ ...files, ...edits })), "Top", config);
      return new DeepResults("top", pathToFileURL(`${folder}/`), new Map([["Deep", hash]]));
    };
    try {
      assertStringIncludes(results().check("Deep", 7, false), "not recorded");
      assertStringIncludes(results().summary(), "STALE: Deep");
      results().check("Deep", 7, true);
      assertEquals(results().check("Deep", 7, false), "as committed");
      assertThrows(() => results().check("Deep", 8, false), Error, "deep.json says 7");
      assertEquals(results({ "Other.tla": "x" }).summary(), "1 of 1 up to date");
      assertStringIncludes(results({ "Base.tla": "x" }).summary(), "STALE: Deep");
      assertStringIncludes(results({}, "N = 4").summary(), "STALE: Deep");
    } finally {
      rmSync(folder, { recursive: true });
    }
  });

  it("reads every kind of value that TLC prints", () => {
    const state = parseState(
      '/\\ f = ( b :> {3, -1, 10} @@\n  a :> 1..2 )\n/\\ r = [y |-> <<"a \\"b\\"", TRUE>>, x |-> <<>>]',
    );
    assertEquals(state, { f: { a: [1, 2], b: [-1, 3, 10] }, r: { x: [], y: ['a "b"', true] } });
    assertEquals(differences("f", state.f, { a: [1, 2], b: [] }), ["f.b = []"]);
  });

  it("gives a variant only its one property, and refuses an edit that does not apply", () => {
    const config = "CONSTANTS N = 3 Ns = {1, 2}\nINVARIANTS A B \\* C\nPROPERTY D\nINIT I";
    const broken = { name: "", config: "", violates: "B", constants: { N: "1" } };
    assertEquals(
      brokenConfig(config, broken).trim().split(/\s+/).join(" "),
      "CONSTANTS N = 1 Ns = {1, 2} INIT I INVARIANTS B CHECK_DEADLOCK FALSE",
    );
    assertThrows(() => brokenConfig(config, { ...broken, violates: "C" }), Error, "not check C");
    for (const find of ["x", "y"]) {
      const edit = () =>
        brokenFiles(new Map([["A.tla", "x x"]]), { ...broken, edits: [[find, ""]] });
      assertThrows(edit, Error, "does not apply");
    }
  });

  onDeno("keeps behaviours that take every transition", () => {
    const nodes: Node[] = Array.from({ length: 30 }, (_, n) => ({ text: `n = ${n}`, edges: [] }));
    const edges = new Set<string>();
    nodes.slice(0, -1).forEach((from, n) => {
      for (const to of new Set([n + 1, 7 * n % 30, 29].filter((to) => to !== n))) {
        from.edges.push({ from, action: "Step", to: nodes[to] });
        edges.add(`${n} ${to}`);
      }
    });
    const behaviours = chooseBehaviours({ initial: [nodes[0]] }, { cover: "transitions" });
    const taken = behaviours.flatMap(({ initial, steps }) =>
      steps.map(({ state }, i) => `${(steps[i - 1]?.state ?? initial).n} ${state.n}`)
    );
    assertEquals(new Set(taken), edges);
  });
});

describe("the mutant runner", () => {
  onDeno("passes only a mutant that applies, loads, and fails a test that passed", () => {
    const base = { file: "src/two.ts", find: "1 + 1", test: "tests/two/two_test.ts" };
    const mutants = [
      { ...base, name: "caught", replace: "3", expect: "not two" },
      { ...base, name: "the same", replace: "2" },
      { ...base, name: "misplaced", find: "1 + 2", replace: "3" },
      { ...base, name: "garbled", replace: "1 +" },
      { ...base, name: "miscaught", replace: "3", expect: "overlap" },
      { ...base, name: "untested", replace: "3", test: "tests/two/absent_test.ts" },
    ];
    const { status, output } = runTool("mutants", {
      "src/two.ts": "export const two = 1 + 1;",
      "tests/two/mutants.ts": `export default ${JSON.stringify(mutants)};`,
      "tests/two/two_test.ts": `import { two } from "../../src/two.ts";
        Deno.test("two", () => { if (two !== 2) throw new Error("not " + "two"); });`,
    });
    for (
      const line of [
        "ok    two: caught",
        "FAIL  two: the same: it survived",
        "FAIL  two: misplaced: the edit does not apply",
        "FAIL  two: garbled: it does not load",
        'FAIL  two: miscaught: no failure says "overlap"',
        "FAIL  two: untested: tests/two/absent_test.ts fails without it",
      ]
    ) assertStringIncludes(output, line);
    assertEquals([status, output.trim().split("\n").at(-1)], [1, "1 passed, 5 failed"]);
  });

  onDeno("runs a sample if asked, and still finds every mutant that does not apply", () => {
    const base = { file: "src/two.ts", replace: "3", test: "tests/two/two_test.ts" };
    const mutants = ["1 + 1", "1 + 2", "1 + 3"].map((find) => ({ ...base, name: find, find }));
    const { output } = runTool("mutants", {
      "src/two.ts": "export const two = 1 + 1;",
      "tests/two/mutants.ts": `export default ${JSON.stringify(mutants)};`,
    }, ["--sample", "1"]);
    assertStringIncludes(output, "these do not apply: two: 1 + 2; two: 1 + 3");
    assertEquals(output.trim().split("\n").at(-1), "0 passed, 2 failed");
  });
});
