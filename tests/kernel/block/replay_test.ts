import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { Cursor, UNIT_BYTES } from "../../../src/kernel/block/cursor.ts";
import { Memory } from "../../../src/base/memory/memory.ts";
import { actor, type Binding, replay, type Simulation } from "../../harness/mod.ts";

/** The variables of Block.tla. */
interface State {
  cursor: { generation: number; used: number };
  known: Record<string, number>;
  call: Record<string, { pc: string; size: number }>;
  granted: { offset: number; size: number }[];
}

/** As in Replay.cfg. */
const CAPACITY_BYTES = 2 * UNIT_BYTES;
const WHOLE = 0;

function bind(run: Simulation, initial: State): Binding<State> {
  const memory = new Memory(new SharedArrayBuffer(8));
  const attach = () => ({ cursor: new Cursor(memory, 0, CAPACITY_BYTES), known: 0 });
  const workers = new Map(Object.keys(initial.call).map((w) => [w, run.worker(w, attach)]));
  run.label(0, "cursor");

  /** Makes the acting worker take its next atomic access, in a new call if it is in none. */
  function access(kind: "loadPair" | "swapPair", before: State, after: State) {
    const name = actor(before, after, "call"), worker = workers.get(name)!;
    const { size } = after.call[name];
    if (worker.isIdle && size === WHOLE) {
      worker.enqueue("recycle", (w) => w.cursor.recycle(w.known));
    } else if (worker.isIdle) {
      worker.enqueue(`allocate ${size}`, (w) => w.cursor.allocate(w.known, size * UNIT_BYTES));
    }
    worker.take({ kind });
    return { size, result: worker.operations.at(-1)!.result };
  }

  return {
    actions: {
      Open(before, after) {
        const name = actor(before, after, "known");
        const known = workers.get(name)!.call("generation", (w) => w.known = w.cursor.generation());
        assertEquals(known, after.known[name]);
      },
      LoadCursor: (before, after) => access("loadPair", before, after),
      Refuse(before, after) {
        const { size, result } = access("loadPair", before, after);
        assertEquals(result, size === WHOLE ? false : undefined);
      },
      Grant(before, after) {
        const { result } = access("swapPair", before, after);
        assertEquals(result, after.granted.at(-1)!.offset * UNIT_BYTES);
      },
      Recycle: (before, after) => assertEquals(access("swapPair", before, after).result, true),
      Retry: (before, after) => access("swapPair", before, after),
    },
    observe: () => ({
      cursor: { generation: memory.load(1), used: memory.load(0) },
      next: [...workers.values()].map((worker) => worker.pending?.kind),
    }),
    project: ({ cursor, call }) => ({
      cursor,
      next: Object.values(call).map(({ pc }) => ({ swap: "swapPair", retry: "loadPair" })[pc]),
    }),
  };
}

describe("the cursor and its spec", () => {
  it("agree after every transition of the small model", () => {
    assert(replay("block", "Replay", {}, bind) > 1000);
  });
});
