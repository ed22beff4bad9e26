import { assert, assertEquals, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { checkAll } from "../../tools/soak/checks.ts";
import { soak } from "../../tools/soak/soak.ts";
import { createSubjects } from "../../tools/soak/subjects.ts";
import { keyOf, valueOf } from "../../tools/soak/values.ts";

describe("real workers that are killed at random", () => {
  it("lose nothing that had returned, and leave the size exact and no byte leaked", async () => {
    const figures = await soak({
      workers: 3,
      seconds: Infinity,
      kills: 8,
      gapMs: 20,
      debug: false,
    });
    assertEquals(figures.kills, 8);
    assert(figures.operations > 0);
  });

  it("are judged by a check that sees a lost, stale, torn or extra entry", () => {
    const [subject] = createSubjects(2, false), { structure, ledger } = subject;
    const fails = (text: string) => assertThrows(() => checkAll(subject, 2), Error, text);
    ledger.stamps[5] = 2;
    fails("is 0, not 2");
    structure.set(keyOf(5), valueOf(5, 1, 40));
    fails("is 1, not 2");
    structure.set(keyOf(5), valueOf(5, 2, 40).fill(0, 39));
    fails("is torn");
    structure.set(keyOf(5), valueOf(5, 2, 40));
    checkAll(subject, 2);
    structure.set("stray", new Uint8Array());
    fails("its size is");
  });
});
