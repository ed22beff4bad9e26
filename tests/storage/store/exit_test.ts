import { spawnSync } from "node:child_process";
import { assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { Store } from "../../../store.ts";
import { commandFor, withFolder } from "../disk/support.ts";

const CHILD = new URL("./exit_child.ts", import.meta.url);
const isDeno = "Deno" in globalThis;
const AT_EXIT = isDeno ? ["exit", "unload"] : ["exit"];
const BEFORE_EXIT = ["once", "on", "async", ...isDeno ? ["beforeunload"] : []];

function check(ending, place, events = []) {
  return withFolder(async (folder) => {
    const [program, ...args] = commandFor(CHILD, [folder, ending, place]);
    const { status, stderr } = spawnSync(program, args, { encoding: "utf8", timeout: 60_000 });
    assertEquals(status, 0, stderr);
    const store = await Store.open(folder, { background: false });
    const keys = [...store.keys()];
    await store.close();
    const expected = events.flatMap((event) => [`before ${event}`, `after ${event}`]);
    assertEquals(keys, [...expected, "plain"].sort());
  });
}

describe("a store that is never closed", () => {
  for (const place of ["thread", "inline"]) {
    it(`keeps the writes of every last listener, whenever it was added: ${place}`, () =>
      check("listeners", place, [...BEFORE_EXIT, ...AT_EXIT]));
  }

  it("keeps what was written before process.exit", () => check("exit", "thread"));

  it("keeps what listeners write after process.exit", () =>
    check("exit with listeners", "inline", AT_EXIT));

  it("keeps the writes of a worker that opened it, and runs to its end", () =>
    check("worker", "thread"));

  if (isDeno) {
    it("keeps those of a Web Worker that closes itself", () => check("web worker", "thread"));
  }
});
