import { assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { HeaderLock } from "../../../mod.ts";
import { contend } from "../../harness/contend.ts";
import { everySchedule } from "../../harness/mod.ts";

describe("a HeaderLock's version", () => {
  it("is that from before a write or after it, with no race", () => {
    const seen = new Set<unknown>();
    everySchedule({ preemptions: 1 }, (run, play) => {
      const { handle } = HeaderLock.create();
      const { look } = contend(run, (owner) => HeaderLock.attach(handle, { owner }), {
        look: (lock) => lock.version,
        write: (lock) => lock.write(() => {}),
      });
      play();
      seen.add(look.result);
    });
    assertEquals(seen, new Set([0, 1]));
  });
});
