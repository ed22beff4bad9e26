import { assert, assertEquals, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { Memory } from "../../src/base/memory/memory.ts";
import {
  type Behaviour,
  formatBehaviours,
  readBehaviours,
  specFolder,
  specHash,
} from "./behaviours.ts";
import { actor, replayOne } from "./replay.ts";

/** A counter that is raised twice. */
const behaviour: Behaviour<{ count: number }> = {
  initial: { count: 0 },
  steps: [1, 2].map((count) => ({ action: "Raise", state: { count } })),
  isComplete: true,
};

function replayOn(program: (memory: Memory) => unknown, steps = behaviour.steps): void {
  replayOne({ ...behaviour, steps }, {}, (run) => {
    const memory = new Memory(new SharedArrayBuffer(8)), worker = run.worker("a", () => memory);
    worker.enqueue("its program", program);
    return {
      actions: { Raise: () => worker.take({ kind: "add" }) },
      observe: () => ({ count: memory.load(0) }),
    };
  });
}

const adding = (...deltas: number[]) => (memory: Memory) => deltas.map((d) => memory.add(0, d));

describe("a replay", () => {
  it("passes code that does what the spec does", () => replayOn(adding(1, 1)));

  it("fails on another state, a step that can't be taken, and work that is left", () => {
    assertThrows(() => replayOn(adding(2, 0)), Error, "count is 2 in the code, but 1 in the spec");
    assertThrows(() => replayOn(adding(1)), Error, "a cannot step");
    assertThrows(() => replayOn((memory) => memory.store(0, 1)), Error, "but a: store");
    assertThrows(() => replayOn(adding(1, 1, 0)), Error, "The spec has ended, but a has not");
    const unbound = [{ action: "Lower", state: { count: 0 } }];
    assertThrows(() => replayOn(adding(), unbound), Error, "Lower is not bound");
  });

  it("does not guess who acted", () => {
    const before = { pc: { a: 0, b: 0 } };
    assertEquals(actor(before, { pc: { a: 0, b: 1 } }, "pc"), "b");
    assertThrows(() => actor(before, { pc: { a: 1, b: 1 } }, "pc"), Error, "Cannot tell");
    assertThrows(() => actor(before, before, "pc"), Error, "Cannot tell");
  });
});

describe("kept behaviours", () => {
  it("are refused when they are cut short, or their spec has changed", () => {
    const path = mkdtempSync(join(tmpdir(), "coppice-")), folder = pathToFileURL(`${path}/`);
    const write = (name: string, text: string) => writeFileSync(join(path, name), text);
    try {
      write("Counter.tla", "Init == count = 0\n");
      const text = formatBehaviours(specHash(folder), [behaviour, behaviour]);
      write("Small.jsonl", text.replace(/.*\n$/, ""));
      assertThrows(() => readBehaviours(folder, "Small"), Error, "is cut short");
      write("Small.jsonl", text.replaceAll("\n", "\r\n"));
      write("Counter.tla", "Init == count = 0\r\n");
      assertEquals(readBehaviours(folder, "Small"), [behaviour, behaviour]);
      write("Counter.tla", "Init == count = 1\n");
      assertThrows(() => readBehaviours(folder, "Small"), Error, "is older than its spec");
    } finally {
      rmSync(path, { recursive: true });
    }
  });
});

describe("what TLC found", () => {
  const modules = readdirSync(new URL("..", specFolder("block")), { withFileTypes: true });
  for (const { name } of modules.filter((entry) => entry.isDirectory())) {
    it(`is about the spec of ${name} as it is now`, () => {
      const results = new URL("results.json", specFolder(name));
      const hash = existsSync(results) && JSON.parse(readFileSync(results, "utf8")).hash;
      assert(hash === specHash(specFolder(name)), `Run: deno task spec ${name} --update`);
    });
  }
});
