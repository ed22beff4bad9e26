// The behaviours of spec/tiers/WriteBehind.tla, on the read path, the write path and the background
// writer. Each operation of a worker is one task of its event loop.
import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { internalsOf } from "../../../../src/kernel/bucket-cache/byte_access.ts";
import { STALE_LIST_WORDS } from "../../../../src/storage/tiers/cache/shared/invalidations.ts";
import { idOf } from "../../../../src/storage/tiers/cache/shared/owner_ids.ts";
import { actor, replay } from "../../../harness/mod.ts";
import { bytesOf, range } from "../support.ts";
import { EventLoop, pauseOf, SteppedPromise } from "./event_loop.ts";
import { SimulatedCaches } from "./simulated_caches.ts";
import { tiers as source, withPauses } from "./stepped_source.ts";

const { BackgroundWriter, checkSettings, Invalidations, PendingWrites, TierStack } = source;
const PAUSED = ["version", "pendingTicket", "withLatch", "advanceVersion", "markCleared"];
withPauses(PendingWrites.prototype, ...PAUSED, "sweep", "finish");
withPauses(Invalidations.prototype, "mayBeStale");

const KEY = "oak";
const [NONE, OLD, FOREIGN] = [0, 1, 2];
const SETTINGS = checkSettings({ onEvent() {} });

// From the first spare word. Ten other keys fill the group, so the key's record is its last.
const ROWS = 32 + 2;
const GROUP = 32 + STALE_LIST_WORDS;
const OTHER_RECORDS = 10;
const RECORD = GROUP + 6 + 5 * OTHER_RECORDS;

/** The pauses before which a worker stands, by where the spec has it. */
const PLACES = {
  advance: ["advanceVersion"],
  publish: ["setBytes", "deleteBytes"],
  version: ["version"],
  record: ["pendingTicket"],
  list: ["mayBeStale"],
  tier: ["get upper", "get lower"],
  promote: ["withLatch"],
  recheck: ["version"],
  peek: ["has"],
  mark: ["markCleared"],
  clear: ["clear"],
  sweep: ["sweep"],
  evict: ["deleteBytes"],
  finish: ["finish"],
};

/** A tier that reads at once, and whose changes end when the test says so. */
class HeldTier {
  call;
  watcher;

  constructor(readonly server, readonly name = server.name) {}

  get(key) {
    return this.server.look(key);
  }

  write(changes?) {
    // Only the deletions that a tier is owed have an id.
    const kind = changes === undefined || "id" in changes[0] ? "catch up" : "store";
    return new SteppedPromise((resolve, reject) => this.call = { kind, changes, resolve, reject });
  }

  clear() {
    return this.write();
  }

  watch(watcher) {
    this.watcher = watcher;
  }

  end({ fails = false } = {}) {
    const { changes, resolve, reject } = this.call;
    this.call = undefined;
    if (fails) return reject(new Error("The tier is down."));
    this.server.apply(changes);
    resolve();
  }
}

/** What a TieredCache has, but for its checks of arguments and the flush after a `clear`. */
function open(caches, name) {
  const loop = new EventLoop();
  const memory = caches.attach(name);
  const tiers = caches.servers.map((server) => new HeldTier(server));
  const stack = loop.run(() => new TierStack(memory, tiers, SETTINGS));
  const keyOf = (key) => stack.serializer.encodeKey(key);
  const write = (key, value?) =>
    loop.run(() => stack.write(keyOf(key), value && stack.entryOf(value, {})));
  return { loop, memory, tiers, stack, keyOf, write, id: idOf(internalsOf(memory).owner) };
}

const CALLS = {
  "set": ({ write }, value) => void write(KEY, `${value}`),
  "delete": ({ write }) => void write(KEY),
  "get": ({ loop, memory, stack, keyOf }) =>
    memory.get(KEY) ?? loop.await(() => stack.read(keyOf(KEY), KEY)),
  "clear": ({ loop, stack }) => void loop.run(() => stack.clear()),
  "hear": ({ loop, tiers }) => loop.run(() => tiers[1].watcher.changed([bytesOf(KEY)])),
};

/** The write gives up, where it would wait for room. */
function findNoRoom({ write }) {
  const { admit } = BackgroundWriter.prototype;
  BackgroundWriter.prototype.admit = (attempt) => assert(attempt() !== "done");
  try {
    write("another key");
  } finally {
    BackgroundWriter.prototype.admit = admit;
  }
}

/** Ends the rest of a tier that has failed, and then the wait between two rounds. */
function beginRound({ loop }) {
  for (const task of [...loop.tasks]) if (!task.keepsAlive) loop.fire(task);
  const waits = [...loop.tasks].filter((task) => task.isAwaited);
  assertEquals(waits.length, 1, "The background writer was not woken.");
  loop.fire(waits[0]);
}

function bind(run, initial) {
  const caches = new SimulatedCaches(run);
  const { memory, servers, driver } = caches;
  const { owner, spareWord } = internalsOf(memory);
  const load = (word) => owner.memory.load(spareWord + word);
  driver.call("set", KEY, `${OLD}`);
  driver.call("flush");
  if (initial.memory === NONE) [memory, servers[0].entries].forEach((level) => level.clear());
  const others = [open(caches, "even"), open(caches, "odd")];
  for (const index of range(OTHER_RECORDS)) others[index % 2].write(`key ${index}`);
  const versionWord = GROUP + 2 + (others[0].keyOf(KEY).low & 3);
  const firstVersion = load(versionWord);

  run.stops = (access) => pauseOf(access) !== undefined;
  /** Each worker's objects, as its latest run made them. */
  const states = [];
  const workers = initial.self.map((_, index) =>
    run.worker(`${index + 1}`, () => states[index] = open(caches, `${index + 1}`))
  );
  const numberOf = (id) => states.findIndex((state) => state.id === id) + 1;

  /** Has a worker run to where the spec has it, after it has begun `task`, if there is one. */
  const move = (index, after, task?) => {
    const worker = workers[index];
    const { batch, call } = after.writer[index];
    const mustFinish = batch.ticket !== NONE && call.every((kind) => kind === "none");
    const places = PLACES[mustFinish ? "finish" : after.self[index].at] ?? [];
    const hasLatch = (holder) => holder === index + 1;
    if (task !== undefined) worker.enqueue("a task", task);
    worker.advance((next) =>
      places.includes(pauseOf(next)) && hasLatch(numberOf(load(GROUP))) === hasLatch(after.latch)
    );
    assertEquals(worker.isIdle, places.length === 0, `${worker.name} is not before ${places}.`);
  };
  const by = (taskOf?) => (before, after) => {
    const index = Number(actor(before, after, "self", "writer"));
    const [was, is] = [before.self[index], after.self[index]];
    move(index, after, taskOf?.(index, before, after));
    if (is.made === was.made) return;
    assertEquals(Number(workers[index].operations.at(-1).result ?? NONE), is.answer);
  };
  const goOn = by();
  const call = by((index, { self }) => {
    const { calls: [name], made } = self[index];
    return (state) => CALLS[name](state, 10 * (index + 1) + made);
  });
  const endCall = (options) =>
    by((index, before, after) => {
      const tier = [0, 1].find((t) => before.writer[index].call[t] !== after.writer[index].call[t]);
      // What it is owed may take a clear and a deletion.
      return ({ loop, tiers }) => {
        do loop.run(() => tiers[tier].end(options)); while (tiers[tier].call?.kind === "catch up");
      };
    });

  return {
    actions: {
      ...Object.fromEntries([
        ...["Advance", "Publish", "LoadVersion", "LoadRecord", "CheckList", "ReadTier", "Promote"],
        ...["ReadAgain", "Recheck", "Peek", "MarkCleared", "ClearMemory", "Sweep", "Evict"],
        "Finish",
      ].map((action) => [action, goOn])),
      Record: call,
      Hit: call,
      Miss(before, after) {
        memory.delete(KEY);
        call(before, after);
      },
      BeginClear: call,
      Hear: call,
      WriteElsewhere: () => servers[1].replace(KEY, `${FOREIGN}`),
      FindNoRoom: by(() => findNoRoom),
      Begin: by(() => beginRound),
      CatchUp: endCall({}),
      Store: endCall({}),
      Fail: endCall({ fails: true }),
      Die(before, after) {
        const worker = workers[actor(before, after, "self")];
        worker.crash();
        memory.recover(worker.name);
      },
    },
    project: ({ memory, tier, latch, record: { ticket, ...record }, version, rows, writer }) => ({
      memory,
      tier,
      latch,
      record: ticket === NONE ? undefined : record,
      version,
      listers: rows.map(({ lister }) => lister),
      calls: writer.map(({ call }) => call),
    }),
    observe: () => ({
      memory: Number(memory.get(KEY) ?? NONE),
      tier: servers.map((server) => Number(server.valueOf(KEY) ?? NONE)),
      latch: numberOf(load(GROUP)),
      record: load(GROUP + 1) >> OTHER_RECORDS === 0 ? undefined : {
        holder: numberOf(load(RECORD + 3)),
        writer: numberOf(load(RECORD + 4)),
        isCleared: (load(RECORD + 2) & 1) !== 0,
        isPromotion: (load(RECORD + 2) & 2) !== 0,
      },
      version: load(versionWord) - firstVersion,
      listers: initial.rows.map((_, index) => numberOf(load(ROWS + 2 * index))),
      calls: states.map(({ tiers }, index) =>
        tiers.map(({ call }) => workers[index].crashed ? "none" : call?.kind ?? "none")
      ),
    }),
  };
}

describe("the behaviours of WriteBehind.tla", () => {
  it("are those of the code, step by step", () => {
    assert(replay("tiers", "Replay", {}, bind) > 1000);
  });
});
