import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { BucketCache, codecs } from "../../../../mod.ts";
import { EPOCH } from "../../../../src/base/owners/slots.ts";
import { coreOf } from "../../../../src/kernel/bucket-cache/bucket_cache.ts";
import { padded } from "../../../../src/kernel/record/keys.ts";
import { type Access, actor, type Binding, replay, type Simulation } from "../../../harness/mod.ts";
import { tinyCache } from "../../bucket-cache/tiny.ts";

/** The variables of Counter.tla. */
interface State {
  linked: number;
  record: Record<number, { isCounter: boolean; base: number; added: number; isSealed: boolean }>;
  me: { op: keyof typeof CALLS; pc: string; value: number }[];
}

type Counts = BucketCache<string, number>;

/** What stands for the spec's 1, so that the code's counter is full at the spec's `MaxAdded`. */
const UNIT = 2 ** 28;
const NONE = -1;
const KEY = "k";
/** Each returns what the spec's call does. */
const CALLS = {
  get: (cache: Counts) => cache.get(KEY),
  set: (cache: Counts) => cache.set(KEY, 10 * UNIT) ? 10 * UNIT : NaN,
  delete: (cache: Counts) => void cache.delete(KEY),
  increment: (cache: Counts) => cache.increment(KEY, UNIT),
  update: (cache: Counts) => cache.update(KEY, (value = 0) => 2 * value + UNIT),
};

function bind(run: Simulation, initial: State): Binding<State> {
  const cache = tinyCache<string, number>({ values: codecs.number });
  const { attachment, keyOperations, entries } = coreOf(cache);
  const { memory, keys, records: { counters }, owner: { slots } } = attachment;
  const { handle } = cache;
  const first = initial.record[0];
  if (first.isCounter) [first.base, first.added].forEach((by) => cache.increment(KEY, by * UNIT));
  else if (initial.linked !== NONE) cache.set(KEY, first.base * UNIT);

  const countWords = new Set<number>();
  const isCount = ({ word }: Access) => countWords.has(word);
  const isLatch = ({ kind, word, args }: Access) =>
    kind === "swap" && word === entries.words.latch && args[1] === 0;
  const isSearch = ({ kind, word, args }: Access) =>
    kind === "store" && args[1] !== 0 && (word - slots.base(1) - EPOCH) % slotWords === 0 &&
    word <= slots.base(slots.used()) + EPOCH;
  const slotWords = slots.base(2) - slots.base(1);
  const isStep = (access: Access) => isCount(access) || isLatch(access) || isSearch(access);

  const workers = initial.me.map(({ op }, i) => {
    const worker = run.worker(`worker ${i + 1}`, () => BucketCache.attach(handle));
    const operation = worker.enqueue(op, CALLS[op]);
    worker.runUntil(isStep);
    return { worker, operation };
  });

  /** An action that begins with this access, and runs up to the next action's. */
  function action(begins: (access: Access) => boolean) {
    return (before: State, after: State) => {
      const index = Number(actor(before, after, "me"));
      const { worker, operation } = workers[index];
      const { pc, value } = after.me[index];
      worker.take(begins);
      if (pc !== "done") return void worker.runUntil(isStep);
      while (!worker.isIdle) {
        assert(!isStep(worker.pending!), "The code takes a step more than the spec.");
        worker.step();
      }
      assertEquals(operation.result, value === NONE ? undefined : value * UNIT);
    };
  }

  function observe() {
    const ref = attachment.within((frame) =>
      keyOperations.enterAndFind(attachment.encodeKey(KEY, frame))
    );
    if (ref === 0) return { entry: undefined };
    const isCounter = counters.isCounter(ref);
    const countWord = (keys.start(ref) + padded(KEY.length) + 8) / 4;
    if (isCounter) countWords.add(countWord);
    const isSealed = isCounter && (memory.load(countWord) & 1) === 1;
    return { entry: { isCounter, isSealed, value: cache.peek(KEY)! / UNIT } };
  }

  const load = action((access) => isCount(access) && access.kind === "load");
  const swap = action((access) => isCount(access) && access.kind === "swap");
  const commit = action(isLatch);
  return {
    actions: {
      Find: action(isSearch),
      LoadCount: load,
      Read: load,
      Add: swap,
      Seal: swap,
      Retry: swap,
      Replace: commit,
      Lose: commit,
      Overwrite: commit,
    },
    observe,
    project({ linked, record }) {
      if (linked === NONE) return { entry: undefined };
      const { isCounter, isSealed, base, added } = record[linked];
      return { entry: { isCounter, isSealed, value: base + added } };
    },
  };
}

describe("a cache's counter and its spec", () => {
  it("agree after every step", () => {
    assert(replay("counter", "Two", {}, bind) > 200);
  });
});
