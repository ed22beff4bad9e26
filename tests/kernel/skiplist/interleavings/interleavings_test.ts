import { assert, assertEquals, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { LockTimeoutError } from "../../../../mod.ts";
import { coreOf } from "../../../../src/kernel/skiplist/skip_list_map.ts";
import { latchWord } from "../../../../src/kernel/skiplist/tree/nodes.ts";
import { everySchedule, once, simulate } from "../../../harness/mod.ts";
import {
  amountOf,
  attachWorker,
  type Call,
  checkHistory,
  contentsOf,
  enqueue,
  valueOf,
} from "../history.ts";
import { checkAtRest } from "../inspect.ts";
import { mapAfter } from "../scenes.ts";

/** Each is a map's past, and two workers' calls. `free` frees what was deleted, for reuse. */
const DUELS: Record<string, [past: string, first: string, second: string]> = {
  "two inserts of one key": ["", "set b", "setIfAbsent b"],
  "an update and a write in place": ["b", "update b", "write b"],
  "a get and an overwrite that is freed": ["b", "get b", "set b, free"],
  "a get and a compaction": ["bdfcC", "get b", "set a"],
  "an overwrite and a split": ["bd", "set d", "set c, free"],
  "an append and a merge": ["bdfF", "delete d", "set c"],
  "a compaction and a split beside it": ["bdfcC", "set a", "set e"],
  "two splits under different parents": ["bdfhjc", "set a", "set k, set l"],
  "a scan and a delete that is freed": ["bd", "scan", "delete d, free"],
  "a scan and a split that is freed": ["bd", "scan", "set c, set d, free"],
  "a reverse scan and a merge": ["bdfF", "reverse", "delete b, free"],
  "a clear and a write in place": ["bd", "deleteRange", "write d, set c"],
  "rising keys and a rival": ["", "set b, set d", "setIfAbsent d, set a, free"],
  "first, and a key that moves within a leaf": ["b", "first", "set c, delete b, free"],
  "last, and a key that moves within a leaf": ["c", "last", "set d, set c"],
  "higher, and an insert in the leaf behind it": ["bdf", "higher b", "set c, set d"],
  "ceiling, and a split of the leaf behind it": ["adfhb", "ceiling c", "set c, set d, free"],
  "lower, and an insert before a write in place": ["b", "lower d", "set c, write b"],
  "floor, and a merge of an emptied leaf": ["bdfF", "floor e", "set a, delete d, delete b"],
};

function callOf(text: string, amount: number): Call {
  const [kind, key = ""] = text.split(" ");
  if (kind === "reverse") return { kind: "scan", key, range: { reverse: true } };
  return { kind: kind as Call["kind"], key, amount };
}

for (const [name, [past, ...programs]] of Object.entries(DUELS)) {
  describe(name, () => {
    it("are linearizable, wherever one is interrupted for the other", () => {
      const runs = everySchedule({ preemptions: 1 }, (run, play) => {
        const map = mapAfter(past, 8, true), before = contentsOf(map);
        let amount = 128;
        programs.forEach((program, i) => {
          const worker = attachWorker(run, map, "ab"[i]);
          for (const text of program.split(", ")) {
            if (text === "free") worker.enqueue("stats()", (map) => void map.stats());
            else enqueue(worker, callOf(text, amount *= 2));
          }
        });
        play();
        assertEquals(run.timeouts, 0);
        checkHistory(run.history, before, map);
        checkAtRest(map);
      });
      assert(runs > 20);
    });
  });
}

describe("a scan in a leaf whose splitter died before retiring it", () => {
  it("ends with no recovery, because the leaf's heirs cannot change", () => {
    simulate({ tolerate: [LockTimeoutError] }, (run) => {
      const map = mapAfter("bd"), { rootWord } = coreOf(map).tree.search;
      const [scanner, splitter] = ["scanner", "splitter"].map((n) => attachWorker(run, map, n));
      let seen = 0;
      const scan = scanner.enqueue("scan", (map) => map.scan({}, () => void once(() => seen++)));
      scanner.advance(() => seen === 1);
      enqueue(splitter, { kind: "set", key: "c" });
      splitter.runThrough({ kind: "store", word: rootWord });
      splitter.crash();
      const deletion = enqueue(attachWorker(run, map, "deleter"), { kind: "delete", key: "d" });
      run.workers[2].step(100);
      run.finish();
      assertEquals(scan.result, 2);
      assertEquals((deletion.error as LockTimeoutError).owner, "splitter");
    });
  });
});

describe("an inner node that has just split", () => {
  it("is not merged again, so the insert that split it gets in", () => {
    simulate({}, (run) => {
      const map = mapAfter("acegb"), root = coreOf(map).tree.search.rootWord;
      const [inserter, deleter] = ["inserter", "deleter"].map((n) => attachWorker(run, map, n));
      enqueue(inserter, { kind: "set", key: "h" });
      inserter.runThrough({ kind: "store", word: root });
      inserter.runUntil({ kind: "load", word: root });
      const { memory } = coreOf(map).attachment, split = memory.load(root);
      assert(deleter.call("delete", (map) => map.delete("b")));
      assertEquals(memory.load(root), split);
    });
  });
});

describe("an update that waits for its leaf", () => {
  it("starts again if the value is written in place meanwhile", () => {
    simulate({}, (run) => {
      const map = mapAfter("b");
      const { attachment, tree } = coreOf(map);
      const leaf = attachment.memory.load(tree.search.rootWord);
      const [inserter, updater] = ["inserter", "updater"].map((n) => attachWorker(run, map, n));
      enqueue(inserter, { kind: "set", key: "c" });
      inserter.runThrough({ kind: "swap", word: latchWord(leaf) });
      enqueue(updater, { kind: "update", key: "b", amount: 1 });
      updater.advance(() => updater.isBlocked);
      map.write("b", (view) => view.setBytes(valueOf(1000)));
      run.finish();
      assertEquals(amountOf(map.get("b")), 1001);
    });
  });
});

describe("an update that keeps losing", () => {
  it("keeps writers out but lets readers in, and is undone if its worker then dies", () => {
    simulate({}, (run) => {
      const map = mapAfter("b"), worker = attachWorker(run, map, "updater");
      let tries = 0, refusal: LockTimeoutError | undefined;
      const interfere = () => {
        try {
          map.set("b", valueOf(++tries));
        } catch (error) {
          refusal = error as LockTimeoutError;
        }
      };
      worker.enqueue("update", (map) => map.update("b", () => (once(interfere), valueOf(-1))));
      worker.advance(() => refusal !== undefined);
      worker.crash();
      assertEquals([tries, refusal?.owner], [17, "updater"]);
      assertEquals(amountOf(map.get("b")), 16);
      assertThrows(() => map.delete("b"), LockTimeoutError, "updater");
      assertEquals(map.recover("updater"), { interrupted: [] });
      assertEquals(amountOf(map.get("b")), 16);
      assert(map.delete("b"));
      checkAtRest(map);
    });
  });
});
