// The behaviours of spec/tiers/FileIndex.tla, on the public calls of FileTier.
import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { Memory } from "../../../../src/base/memory/memory.ts";
import { FIRST_BUCKET_AT } from "../../../../src/storage/tiers/file/geometry.ts";
import { actor, replay } from "../../../harness/mod.ts";
import { pauseOf } from "./event_loop.ts";
import { LATCH_WORD, SimulatedFileTier, TWO_PIECES } from "./simulated_file_tier.ts";
import { tiers as source, withPauses } from "./stepped_source.ts";

withPauses(source.Directory.prototype, "find", "add", "remove", "reset");

const KEY = "oak";
const NONE = 0;
const BUCKET_BYTES = 2 ** 14;
const IS_SOUND = LATCH_WORD + 1;
/** A worker's slot follows those of the test's two attachments. */
const SLOTS_BEFORE = 2;

const before = (name) => (access) => pauseOf(access) === name;

/** The access before which a worker stands, by where the spec has it. */
const PLACES = {
  idle: () => false,
  scan: before("reset"),
  remove: before("remove"),
  write: before("write"),
  add: before("add"),
  unlock: (access) => access?.kind === "store" && access.word === IS_SOUND,
  find: before("find"),
  read: before("read"),
  discard: (access) => access?.kind === "load" && access.word === LATCH_WORD,
};

function bind(run, initial) {
  const tier = new SimulatedFileTier(run);
  const { file, driver } = tier;
  const memory = new Memory(driver.tier.handle.buffer);
  if (initial.file[0] !== NONE) driver.set(KEY, initial.file[0], TWO_PIECES);
  const workers = initial.self.map((_, index) => tier.worker(`${index + 1}`));
  const by = (callOf?) => (was, is) => {
    const index = Number(actor(was, is, "self"));
    const worker = workers[index];
    const { at, value, answer } = is.self[index];
    if (callOf !== undefined) worker.enqueue("a call", callOf(value));
    worker.advance(PLACES[at]);
    assertEquals(worker.isIdle, at === "idle", `${worker.name} is not at ${at}.`);
    if (worker.isIdle) assertEquals(worker.operations.at(-1).result ?? NONE, answer);
  };
  const goOn = ["Scan", "Remove", "WriteCell", "Add", "Unlock", "Find", "ReadCell", "Discard"];
  return {
    actions: {
      ...Object.fromEntries(goOn.map((action) => [action, by()])),
      Lock: by((value) => (calls) =>
        value === NONE ? calls.delete(KEY) : calls.set(KEY, value, TWO_PIECES)
      ),
      LoadChanges: by(() => (calls) => calls.get(KEY)),
      Die(was, is) {
        const worker = workers[actor(was, is, "self")];
        worker.crash();
        driver.tier.recover(worker.name);
      },
    },
    project: ({ file, listed, latch, isSound }) => {
      return { file, entries: listed.filter(Boolean).length, latch, isSound };
    },
    observe: () => ({
      // Each piece has a bucket to itself. A byte of it is its value, unless its header is erased.
      file: [0, 1].map((bucket) => FIRST_BUCKET_AT + bucket * BUCKET_BYTES)
        .map((start) => file.bytes[start] === 0 ? NONE : file.bytes[start + 1000]),
      entries: driver.tier.stats().entries,
      latch: Math.max(memory.load(LATCH_WORD) - SLOTS_BEFORE, NONE),
      isSound: memory.load(IS_SOUND) === 1,
    }),
  };
}

describe("the behaviours of FileIndex.tla", () => {
  it("are those of the code, step by step", () => {
    assert(replay("tiers", "File", {}, bind) > 300);
  });
});
