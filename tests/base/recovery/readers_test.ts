// A dead worker's open value stays locked until somebody can be told. Nothing else that it held does.
import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { codecs, LockTimeoutError, SkipListMap } from "../../../mod.ts";
import { coreOf } from "../../../src/kernel/skiplist/skip_list_map.ts";
import { contend } from "../../harness/contend.ts";
import { everySchedule, type Simulation } from "../../harness/mod.ts";
import { tinyMap } from "../../kernel/skiplist/tiny.ts";
import { Lives } from "./lives.ts";

/** A worker dies in `call`, once it has taken so many headers. Returns the way to attach others. */
function afterDeath(run: Simulation, headers: number, call, lockTimeoutMs: number) {
  const options = { capacity: 32 * 1024, values: codecs.number };
  const map = tinyMap(options, { slotCount: 4 }).set("ash", 0).set("oak", 0);
  const lives = new Lives().watch(map.handle);
  const attach = (owner: string) =>
    lives.as(owner, () => SkipListMap.attach(map.handle, { owner, lockTimeoutMs }));
  const firstWord = 2 * coreOf(map).attachment.cells.heaps.reserveUnit;
  run.stops = ({ atomic, word }) => atomic && word >= firstWord;
  const victim = run.worker("victim", () => attach("victim"));
  victim.enqueue("its last call", call);
  for (let i = 0; i < headers; i++) victim.runThrough({ kind: "swap" });
  victim.crash();
  lives.end("victim");
  return attach;
}

const finder = (map) => map.owners().includes("victim");

describe("a worker that died with a value open", () => {
  it("keeps no writer from another that it was reading", () => {
    everySchedule({ preemptions: 1 }, (run, play) => {
      const nest = (map) => map.read("ash", () => map.write("oak", () => {}));
      const calls = contend(run, afterDeath(run, 1, nest, 200), {
        writer: (map) => map.write("ash", () => {}),
        finder,
      });
      play();
      assertEquals([calls.writer.result, calls.finder.result], [true, true]);
    });
  });

  it("keeps a reader of that value out, with no race, while it is recovered", () => {
    everySchedule({ preemptions: 1, tolerate: [LockTimeoutError] }, (run, play) => {
      const attach = afterDeath(run, 1, (map) => map.write("oak", () => {}), 10);
      const { reader } = contend(run, attach, { reader: (map) => map.get("oak"), finder });
      play();
      assertEquals(reader.status, "threw");
    });
  });

  it("lets a waiting reader in, with no race, once it is recovered by name", () => {
    everySchedule({ preemptions: 1 }, (run, play) => {
      const attach = afterDeath(run, 1, (map) => map.write("oak", () => {}), 10);
      const { reader, caller } = contend(run, attach, {
        reader: (map) => map.get("oak"),
        caller: (map) => map.recover("victim"),
      });
      play();
      assertEquals([reader.result, caller.result], [0, { interrupted: ["oak"] }]);
    });
  });

  it("keeps no writer from another that it had claimed, though that does not wait at all", () => {
    const nest = (map) => map.write("oak", () => void map.set("ash", 1));
    const write = (map) => map.write("ash", () => {});
    // Of two, one may find the other in the midst of the recovery, and give up.
    for (const calls of [{ a: write }, { a: write, b: write }]) {
      everySchedule({ preemptions: 1, tolerate: [LockTimeoutError] }, (run, play) => {
        const writes = contend(run, afterDeath(run, 2, nest, 0), calls);
        play();
        assert(Object.values(writes).some(({ result }) => result === true));
      });
    }
  });
});
