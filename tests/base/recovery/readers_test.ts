import { assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { codecs, SkipListMap } from "../../../mod.ts";
import { contend } from "../../harness/contend.ts";
import { everySchedule } from "../../harness/mod.ts";
import { tinyMap } from "../../kernel/skiplist/tiny.ts";
import { Lives } from "./lives.ts";

describe("a worker that died reading one value and writing another", () => {
  it("keeps no writer from the first, though the second stays locked", () => {
    everySchedule({ preemptions: 1 }, (run, play) => {
      const options = { capacity: 32 * 1024, values: codecs.number };
      const { handle } = tinyMap(options, { slotCount: 4 }).set("ash", 0).set("oak", 0);
      const lives = new Lives().watch(handle);
      const attach = (owner: string) =>
        lives.as(owner, () => SkipListMap.attach(handle, { owner }));
      const victim = run.worker("victim", () => attach("victim"));
      victim.enqueue("nest", (map) => map.read("ash", () => map.write("oak", () => {})));
      victim.runThrough({ kind: "swap" });
      victim.crash();
      lives.end("victim");
      const { writer, finder } = contend(run, attach, {
        writer: (map) => map.write("ash", () => {}),
        finder: (map) => map.owners().includes("victim"),
      });
      play();
      assertEquals([writer.result, finder.result], [true, true]);
    });
  });
});
