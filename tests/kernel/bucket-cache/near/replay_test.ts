import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { BucketCache } from "../../../../mod.ts";
import { LISTENING } from "../../../../src/kernel/bucket-cache/near/alerts.ts";
import { LAST_VERSION } from "../../../../src/kernel/bucket-cache/near/versions.ts";
import { type Access, type Binding, replay, type Simulation } from "../../../harness/mod.ts";
import { tinyCache } from "../tiny.ts";
import { listenSoon, STARTS, wordsOf } from "./support.ts";

/** The variables of Near.tla. */
interface State {
  linked: number;
  watched: boolean;
  version: number;
  era: number;
  requests: string;
  listening: boolean;
  writer: { op: keyof typeof CHANGES };
  reader: { pc: string; kept: { entry: number } };
}

type Cache = BucketCache<string, number>;

const SPEC_LAST_VERSION = 7;
const READER_SLOT = 2;
const WRITER_SLOT = 3;
const CHANGES = {
  set: (cache: Cache) => cache.set("k", 2),
  remove: (cache: Cache) => cache.delete("k"),
  neighbour: (cache: Cache) => cache.set("n", 2),
};

function bind(run: Simulation, initial: State): Binding<State> {
  const cache = tinyCache<string, number>({}, { versionCount: 1 });
  const { handle } = cache;
  const { memory, ...words } = wordsOf(cache);
  const own = words.quietHits(READER_SLOT);
  cache.set("n", 1);
  cache.set("k", 1);
  // The spec has no policy. With these uses, the code's has nothing to learn.
  for (let uses = 0; uses < 3; uses++) cache.get("k");
  memory.store(words.version, LAST_VERSION - 1);
  const reader = run.worker("reader", () => BucketCache.attach(handle, { near: 4 }));
  const start = initial.listening ? "quiet" : initial.watched ? "kept" : "cold";
  reader.call(start, STARTS[start]);
  const writer = run.worker("writer", () => BucketCache.attach(handle, { owner: "writer" }));
  writer.call("attach", () => {});

  const on = (kind: string, word: number) => (access: Access) =>
    access.kind === kind && access.word === word;
  const write = (kind: string, word: number) => () => void writer.runThrough(on(kind, word));
  let call: { result?: unknown };
  function read(step: () => unknown, { listens = false } = {}) {
    return (before: State, after: State) => {
      if (before.reader.pc === "idle") {
        call = reader.enqueue("get", (near) => {
          listenSoon(near, listens);
          return near.get("k");
        });
      }
      if (after.reader.pc !== "idle") return void step();
      reader.finish();
      assertEquals(call.result ?? 0, after.reader.kept.entry);
    };
  }
  const through = (kind: string, word: number) => () => reader.runThrough(on(kind, word));
  const countsHit = (isCounted: boolean) => () => {
    reader.runThrough(on("swap", own));
    assertEquals(reader.last!.result, isCounted);
  };

  return {
    actions: {
      Latch(_, after) {
        writer.enqueue(after.writer.op, CHANGES[after.writer.op]);
        writer.runThrough(on("swap", words.latch));
      },
      Open: write("store", words.version),
      CountWrap: write("add", words.era),
      CheckRequests: write("load", words.requests),
      BeginAlert: write("store", words.requests),
      Alert: () => void writer.runUntil(on("swap", words.requests)),
      EndAlert: write("swap", words.requests),
      StoreLink() {
        const isJournal = on("set", words.journal(WRITER_SLOT));
        writer.runThrough((access) => isJournal(access) && Number(access.args[1]) < 0);
        writer.runThrough({ kind: "store" });
      },
      Retire: () =>
        void writer.runThrough(({ kind, args }) => kind === "store" && Number(args[1]) < 0),
      Close: write("store", words.version),
      Unlatch: () => void writer.finish(),
      Recover() {
        writer.crash();
        cache.recover("writer");
      },
      QuietHit: read(countsHit(true)),
      Finish: read(() => {}),
      HearAlert: read(countsHit(false)),
      Listen: read(through("store", own), { listens: true }),
      Request: read(through("store", words.requests)),
      CheckVersion: read(through("load", words.version)),
      CheckEra: read(through("load", words.era)),
      Find: read(() => reader.runUntil(on("load", words.era))),
      LoadEra: read(through("load", words.era)),
      Watch: read(() => reader.runUntil(on("load", words.version))),
      LoadVersion: read(through("load", words.version)),
      CheckLinked: read(() => {}),
    },
    observe() {
      const version = memory.load(words.version);
      return {
        linked: cache.peek("k") ?? 0,
        watched: memory.load(words.watched) !== 0,
        version: version === 0 ? 0 : version - LAST_VERSION + SPEC_LAST_VERSION,
        era: memory.load(words.era),
        requests: ["none", "requested", "alerting"][memory.load(words.requests)],
        listening: (memory.load(own) & LISTENING) !== 0,
      };
    },
  };
}

describe("near values and their spec", () => {
  it("agree after every step", () => {
    assert(replay("near", "Replay", { stops: "all" }, bind) > 500);
  });
});
