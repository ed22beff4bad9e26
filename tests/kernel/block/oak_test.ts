// The schedule with which TLC breaks Oak.tla. `deno task mutants block --only Oak` puts Oak's
// protocol into the source, and shows this same schedule handing out the same bytes twice.
import { assert, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { Block } from "../../../src/kernel/block/block.ts";
import { actor, readBehaviours, simulate, specFolder } from "../../harness/mod.ts";
import { checkRanges, type Range } from "./ranges.ts";

interface State {
  call: Record<string, { size: number }>;
  granted: Range[];
}

const [{ initial, steps }] = readBehaviours<State>(specFolder("block"), "Oak");

describe("Oak's add-then-subtract race", () => {
  it("ends in an overlap in Oak's spec", () => {
    const ranges = steps.at(-1)!.state.granted.map((r) => ({
      offset: 8 * r.offset,
      size: 8 * r.size,
    }));
    assertThrows(() => checkRanges(ranges, 64), Error, "overlap");
  });

  it("does no harm to a Block", () => {
    simulate({}, (run) => {
      const { handle } = Block.create({ capacity: 64 });
      const workers = new Map(
        Object.keys(initial.call).map((
          name,
        ) => [name, run.worker(name, () => Block.attach(handle))]),
      );
      let before = initial;
      for (const { action, state } of steps) {
        const name = actor(before, state, "call"), worker = workers.get(name)!;
        const size = 8 * state.call[name].size;
        if (action === "Add") worker.enqueue(`allocate(${size})`, (b) => b.allocate(size), size);
        if (worker.isEnabled) worker.step();
        before = state;
      }
      run.finish();
      const granted = run.history.filter(({ result }) => result !== undefined);
      assert(granted.length >= 2);
      checkRanges(
        granted.map((o) => ({ offset: o.result as number, size: o.input as number })),
        64,
      );
    });
  });
});
