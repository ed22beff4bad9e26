// The interleavings of spec/store/Switch.tla that matter, each with an operation stopped inside.
import { assertEquals, assertRejects, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { codecs, LockTimeoutError } from "../../../mod.ts";
import { Scratch } from "../../../src/base/memory/scratch.ts";
import { markPresent } from "../../../src/storage/store/memstore/stored_form.ts";
import { Session } from "../../../src/storage/store/session.ts";
import { RELEASED } from "../../../src/storage/store/shared/control.ts";
import { EXITING } from "../../../src/storage/store/shared/status.ts";
import { storeOf } from "../../../src/storage/store/store.ts";
import { beforeEachAccess } from "../../harness/exceptions.ts";
import { checkpoint, dataFilesOf, withMemoryStore } from "./memory_disk.ts";

function scratchOf(text) {
  const scratch = new Scratch();
  scratch.append(new TextEncoder().encode(text));
  scratch.pad();
  return scratch;
}

/** `body` also gets the layers of a second attachment, "slow", to step by hand. */
function withSlowWorker(body) {
  return withMemoryStore(
    { values: codecs.string, lockTimeoutMs: 1 },
    async (store, disk, session) => {
      const slow = new Session(session.regions, { owner: "slow" }, disk);
      try {
        await body(store, slow.layers, disk);
      } finally {
        await store.flush();
        await slow.close();
      }
    },
  );
}

function put(layers, key, value) {
  layers.control.markWritten(layers.active);
  layers.control.changedKeys(layers.active).add(scratchOf(key));
  layers.memstore(layers.active).put(scratchOf(key), markPresent(scratchOf(value)));
}

function get(layers, key) {
  const { value } = layers.probe;
  return layers.find(scratchOf(key))
    ? new TextDecoder().decode(value.bytes.subarray(0, value.length))
    : undefined;
}

describe("an operation that is inside", () => {
  it("holds back the flush of the map that it may still write to", () =>
    withSlowWorker(async (store, slow) => {
      slow.enter();
      const error = await assertRejects(() => store.set("early", "1").flush(), LockTimeoutError);
      put(slow, "late", "2");
      slow.leave();
      await store.flush();
      assertEquals([error.owner, store.stats().flushes, [...store.keys()]], ["slow", 1, [
        "early",
        "late",
      ]]);
    }));

  it("keeps the map that it reads from being emptied, though that is on disk", () =>
    withSlowWorker(async (store, slow, disk) => {
      disk.before = (operation) => {
        if (operation === "rename") slow.enter(), slow.refresh();
      };
      await store.set("oak", "1").flush();
      disk.before = () => undefined;
      assertEquals([slow.files.length, store.stats().files, get(slow, "oak")], [0, 1, "1"]);
      slow.leave();
    }));

  it("keeps the files that it reads from being removed", () =>
    withSlowWorker(async (store, slow, disk) => {
      await store.set("oak", "1").flush();
      await checkpoint(store.set("ash", "2"));
      slow.enter();
      await assertRejects(() => store.compact(), LockTimeoutError);
      assertEquals([store.stats().files, dataFilesOf(disk).length], [1, 3]);
      slow.leave();
      await store.compact();
      assertEquals(dataFilesOf(disk).length, 1);
    }));

  it("holds back an update, which would miss its write to the frozen map", () =>
    withSlowWorker((store, slow) => {
      store.set("n", "a");
      slow.enter();
      slow.control.freeze(slow.active);
      assertThrows(() => store.update("n", (text) => `${text}!`), LockTimeoutError, "slow");
      put(slow, "n", "b");
      slow.leave();
      assertEquals(store.update("n", (text) => `${text}!`), "b!");
    }));

  it("holds back a close, which would miss its write", async () => {
    const closing = withMemoryStore({ lockTimeoutMs: 1 }, (_store, disk, session) => {
      const slow = new Session(session.regions, { owner: "slow" }, disk);
      slow.layers.enter();
      return slow;
    });
    await assertRejects(() => closing, LockTimeoutError, "slow");
  });

  it("is refused if it marks its memstore after an exit has found that clean", () =>
    withMemoryStore({}, (store, _disk, session) => {
      const { control } = session.layers;
      const { markWritten } = control;
      control.markWritten = (generation) => {
        control.addStatus(EXITING);
        markWritten.call(control, generation);
      };
      assertThrows(() => store.set("late", 1), TypeError, "exiting");
      assertEquals([...store], []);
    }));

  it("holds nothing back once its dead owner is recovered, and its name is free", () =>
    withSlowWorker(async (store, slow, disk) => {
      slow.enter();
      put(slow, "last words", "1");
      await assertRejects(() => store.flush(), LockTimeoutError, "slow");
      store.recover("slow");
      const heir = new Session(store.handle, { owner: "slow" }, disk);
      assertEquals(heir.keyOperations.get("last words"), "1");
      await store.flush();
      await heir.close();
    }));
});

describe("a map that maintenance releases", () => {
  it("keeps a write that is made at the first moment when it can be", () =>
    withMemoryStore({}, async (store, disk, session) => {
      const { control } = session.layers;
      const eager = storeOf(new Session(session.regions, {}, disk));
      let state = "waiting";
      store.set("first", 1);
      control.freeze(0);
      beforeEachAccess(() => {
        if (state !== "waiting") return;
        state = "looking";
        const isReleased = control.memory.load(RELEASED) === 1;
        if (isReleased && control.freeze(1)) eager.set("eager", 2);
        state = isReleased ? "written" : "waiting";
      }, () => session.step());
      assertEquals([state, store.get("eager")], ["written", 2]);
      await store.flush();
      await eager.close();
    }));
});
