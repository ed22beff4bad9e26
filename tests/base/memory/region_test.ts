import { assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { createRegion, openRegion } from "../../../src/base/memory/region.ts";
import { ThreadTable } from "../../../src/base/memory/thread_table.ts";

describe("a region", () => {
  it("takes proofs of death only from the thread table that it was made with", () => {
    const { choose, open } = ThreadTable;
    const own = { id: "own", buffer: new ArrayBuffer(0) }, foreign = { ...own, id: "foreign" };
    Object.assign(ThreadTable, { choose: () => own, open: ({ id }) => id });
    try {
      const { handle } = createRegion("Block", 64, {});
      const proofs = [own, foreign].map((threads) =>
        openRegion("Block", { ...handle, threads }).memory.deathProof
      );
      assertEquals(proofs, ["own", undefined]);
    } finally {
      Object.assign(ThreadTable, { choose, open });
    }
  });
});
