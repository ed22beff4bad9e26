import { assert, assertEquals, assertFalse } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import fc from "fast-check";
import { OPEN, SLEEPERS } from "../../../src/kernel/header-lock/header.ts";
import { LockTimeoutError } from "../../../src/base/errors/errors.ts";
import { HOLDER_MASK } from "../../../src/base/owners/slots.ts";
import {
  checkProperty,
  everyCrash,
  everySchedule,
  once,
  schedules,
  simulate,
  type Simulation,
  type SimWorker,
} from "../../harness/mod.ts";
import { HeaderLock } from "../../../src/kernel/header-lock/header_lock.ts";
import { Client, LAST_VERSION, nested, Table } from "./client.ts";

const NAMES = ["a", "b", "c"];
const CALLS = [
  "read",
  "write",
  "reread",
  "upgrade",
  "claim",
  "update",
  "nested read",
  "nested update",
  "retire",
  "delete",
] as const;
type Call = typeof CALLS[number];

/** Workers on one value, whose two words are plain: the race detector is what sees an overlap. */
class Scene {
  readonly table = new Table(NAMES);
  readonly workers: SimWorker<Client>[];
  writes = 0;
  isDeleted = false;

  constructor(run: Simulation, programs: Call[][]) {
    this.workers = programs.map((calls, i) => {
      const worker = run.worker(NAMES[i], () => new Client(this.table, i + 1));
      for (const call of calls) worker.enqueue(call, (client) => this.#call(client, call));
      return worker;
    });
  }

  #call(client: Client, call: Call): unknown {
    const { memory, valueWord } = this.table, wasDeleted = this.#isDeleted();
    const look = () => {
      assertFalse(wasDeleted, "A deleted header was entered.");
      const value = memory.get(valueWord);
      assertEquals(memory.get(valueWord + 1), value);
      return value;
    };
    const ends = () => once(() => (assertFalse(this.isDeleted), this.isDeleted = true));
    let basis = 0;
    switch (call) {
      case "read":
        return client.read(look);
      case "reread":
        return client.read(() => assertEquals(client.read(look) ?? look(), look()));
      case "nested read":
        return nested(() => this.#call(client, "read"));
      case "nested update":
        return nested(() => this.#call(client, "update"));
      case "upgrade":
        return client.read(() => [client.replace(() => (look(), false)), look()]);
      case "claim":
        return client.replace(() => (look(), false));
      case "retire":
        return client.replace(() => (look(), ends()));
      case "delete":
        return client.delete(() => (look(), ends()));
      case "update":
        return client.update(() => basis = look(), () => (assertEquals(look(), basis), false));
      case "write":
        return client.write(() => {
          const value = look() + 1;
          memory.set(valueWord, value);
          memory.set(valueWord + 1, value);
          once(() => assertEquals(++this.writes, value));
        });
    }
  }

  #isDeleted(): boolean {
    return once(() => this.table.memory.load(this.table.headerWord) < 0);
  }

  checkFree(): void {
    const header = this.table.memory.load(this.table.headerWord);
    assertEquals(header < 0, this.isDeleted);
    assertEquals(header & (OPEN | SLEEPERS | HOLDER_MASK), 0);
  }
}

/** Fails if a sleeper has to wait for the end of its time slice, or anyone for a deadline. */
function forbidLostWakeUps(run: Simulation): void {
  run.onAccess = ({ kind, result }) => assertFalse(kind === "wake" && !result, "Lost wake-up.");
}

describe("a header lock under chosen schedules", () => {
  it("keeps a writer alone and wakes every sleeper, whatever the calls and the schedule", () => {
    const call = fc.oneof(
      { weight: 8, arbitrary: fc.constantFrom<Call>("write", "write", ...CALLS.slice(0, -2)) },
      { weight: 1, arbitrary: fc.constantFrom<Call>("retire", "delete") },
    );
    const program = fc.array(call, { minLength: 1, maxLength: 3 });
    const inputs = fc.record({
      version: fc.constantFrom(0, LAST_VERSION - 1, LAST_VERSION),
      programs: fc.tuple(program, program, program),
      schedule: schedules({ workers: 3, stops: 8 }),
    });
    checkProperty(inputs, 400, ({ version, programs, schedule }) =>
      simulate({}, (run) => {
        const scene = new Scene(run, programs);
        scene.table.setVersion(version);
        forbidLostWakeUps(run);
        run.play(schedule);
        scene.checkFree();
      }));
  });

  it("keeps a writer apart from each other call, in every schedule with two preemptions", () => {
    for (const call of CALLS) {
      everySchedule({ preemptions: 2 }, (run, play) => {
        const scene = new Scene(run, [["write"], [call]]);
        forbidLostWakeUps(run);
        play();
        scene.checkFree();
      });
    }
  });

  it("lets an update see a write that brought the version round to where it was", () => {
    simulate({}, (run) => {
      const { table, workers: [updater, writer] } = new Scene(run, [["update"], ["write"]]);
      table.setVersion(LAST_VERSION);
      updater.runThrough(({ kind, args }) => kind === "store" && (args[1] as number) > 0);
      writer.finish();
      assertEquals(table.memory.load(table.headerWord), 0);
      table.setVersion(LAST_VERSION);
      updater.finish();
      assertEquals(updater.operations[0].result, false);
    });
  });

  it("blames a reader, and not the writer that waits for it", () => {
    simulate({ tolerate: [LockTimeoutError] }, (run) => {
      const { table, workers } = new Scene(run, [["read"], ["write"], ["read"]]);
      const [stalled, writer, late] = workers;
      stalled.runThrough({ word: table.headerWord });
      stalled.crash();
      writer.runThrough({ kind: "swap" });
      while (!late.isIdle) late.isBlocked ? late.timeOut() : late.step();
      assertEquals((late.operations[0].error as LockTimeoutError).owner, "a");
    });
  });

  it("stops spinning, and keeps its deadline, when a writer wins every race", () => {
    simulate({ tolerate: [LockTimeoutError] }, (run) => {
      const { table, workers: [reader] } = new Scene(run, [["read"]]);
      let round = 0;
      const reopen = () => table.memory.store(table.headerWord, ++round << 10 | OPEN | 2);
      for (reopen(); !reader.isIdle && round < 50; reader.step()) {
        if (reader.pending?.word !== table.headerWord || reader.pending.kind === "load") continue;
        reopen();
        run.clockMs += 100;
      }
      assertEquals((reader.operations[0].error as LockTimeoutError).owner, "b");
    });
  });

  it("lets in a call with no time to wait, if the holder leaves during its spin", () => {
    simulate({}, (run) => {
      const { table, workers: [writer] } = new Scene(run, [["write"]]);
      const reader = run.worker("b", () => new Client(table, 2, () => 0));
      const read = reader.enqueue(
        "read",
        (client) => client.read(() => table.memory.get(table.valueWord)),
      );
      writer.runThrough({ kind: "swap", word: table.headerWord });
      reader.runUntil({ kind: "poll", word: table.headerWord });
      writer.finish();
      reader.finish();
      assertEquals(read.result, 1);
    });
  });

  it("pauses before it opens a header again, so that those it woke get in", () => {
    simulate({}, (run) => {
      const { table, workers: [writer, reader] } = new Scene(run, [["write", "write"], ["read"]]);
      writer.runThrough({ kind: "swap", word: table.headerWord });
      reader.runUntil({ kind: "wake" });
      writer.step(100);
      assert(writer.isBlocked);
      reader.finish();
      assertEquals(reader.operations[0].result, 1);
    });
  });
});

describe("a header lock whose worker dies", () => {
  const bodies: Record<string, (lock: HeaderLock, enter: () => void) => unknown> = {
    read: (lock) => lock.read(() => lock.read(() => {})),
    write: (lock, enter) => lock.write(enter),
    delete: (lock) => lock.delete(),
  };

  it("names the dead, and is whole after recovery, wherever it and its recoverer died", () => {
    for (const [name, body] of Object.entries(bodies)) {
      everyCrash({ stops: ({ writes }) => writes, tolerate: [LockTimeoutError] }, (run, crash) => {
        const lock = HeaderLock.create({ lockTimeoutMs: 10 });
        const [dead, nurse] = ["dead", "nurse"].map((owner) =>
          run.worker(owner, () => HeaderLock.attach(lock.handle, { owner }))
        );
        let isInside = false;
        const { memory, valueWord } = new Table([]);
        dead.enqueue(name, (lock) =>
          body(lock, () => {
            once(() => isInside = true);
            memory.set(valueWord, 1);
            once(() => isInside = false);
          }));
        crash(dead);
        try {
          lock.write(() => assertFalse(isInside));
        } catch (error) {
          assertEquals((error as LockTimeoutError).owner, "dead");
        }
        const first = nurse.enqueue("recover", (lock) => lock.recover("dead"));
        crash(nurse);
        assertEquals(lock.recover("nurse"), { interrupted: false });
        const second = lock.recover("dead");
        if (first.status === "returned") {
          assertFalse(second.interrupted);
          if (isInside) assert(first.result!.interrupted);
          if (name === "read") assertFalse(first.result!.interrupted);
        }
        assertEquals(lock.write(() => {}), lock.version !== undefined);
        assert(name === "delete" || lock.version !== undefined);
        assertEquals(HeaderLock.attach(lock.handle, { owner: "dead" }).owner, "dead");
      });
    }
  });

  it("lets a sleeper in, even if the writer died between releasing and notifying", () => {
    everyCrash({}, (run, crash) => {
      const { table, workers: [writer, reader] } = new Scene(run, [["write"], ["claim"]]);
      writer.runThrough({ kind: "swap", word: table.headerWord });
      reader.runUntil({ kind: "wake" });
      crash(writer);
      table.memory.store(table.valueWord + 1, table.memory.load(table.valueWord));
      new Client(table, 3).recover(1);
      run.finish();
      assertEquals(reader.operations[0].status, "returned");
      assert(run.clockMs <= 50);
    });
  });
});
