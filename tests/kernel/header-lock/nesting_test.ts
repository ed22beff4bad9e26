// Calls that are made from a callback, through the public classes.
import { assert, assertEquals, assertFalse, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { BucketCache, HeaderLock, LockTimeoutError, SkipListMap } from "../../../mod.ts";
import { Memory } from "../../../src/base/memory/memory.ts";
import {
  checkProperty,
  schedules,
  simulate,
  type Simulation,
  type SimWorker,
} from "../../harness/mod.ts";
import { runWorkers } from "../../harness/workers.ts";
import { createMap } from "./nesting_jobs.ts";

const JOBS = new URL("./nesting_jobs.ts", import.meta.url);

type Numbers = SkipListMap<string, number>;
type Body = () => void;

/** A callback that calls `pause` can be held there by `runToPause`. */
const marker = new Memory(new SharedArrayBuffer(8));
const pause = () => void marker.load(0);

function runToPause<State>(worker: SimWorker<State>): void {
  worker.runUntil(({ memory }) => memory === marker);
}

/** Runs a worker until it waits or has ended. */
function runOn<State>(worker: SimWorker<State>): void {
  worker.advance(() => false);
}

function start<R>(run: Simulation, name: string, map: Numbers, body: (map: Numbers) => R) {
  const worker = run.worker(name, () => SkipListMap.attach(map.handle, { owner: name }));
  return { worker, call: worker.enqueue(name, body) };
}

/** A map in which a reader is held inside y, and a writer of y waits for it. */
function withWaitingWriter(run: Simulation) {
  const map = createMap().set("x", 1).set("y", 2);
  const reader = start(run, "reader", map, (map) => map.read("y", pause));
  const writer = start(run, "writer", map, (map) => map.write("y", pause));
  runToPause(reader.worker);
  runOn(writer.worker);
  assert(writer.worker.isBlocked);
  return { map, reader, writer };
}

/** Each way to be inside a callback. */
const OUTER: Record<string, (map: Numbers, body: Body) => unknown> = {
  "read": (map, body) => map.read("x", body),
  "scan": (map, body) => map.scan({ lte: "x" }, body),
  "update": (map, body) => map.update("x", (value) => (body(), value)),
  "write": (map, body) => map.write("x", body),
};

/** Each call that reaches y, and what it returns. */
const INNER: Record<string, [call: (map: Numbers) => unknown, result: unknown]> = {
  "get": [(map) => map.get("y"), 2],
  "has": [(map) => map.has("y"), true],
  "read": [(map) => map.read("y", (view) => view.byteLength), 8],
  "last": [(map) => map.last(), ["y", 2]],
  "floor": [(map) => map.floor("z"), ["y", 2]],
  "ceiling": [(map) => map.ceiling("y"), ["y", 2]],
  "entries": [(map) => [...map.entries({ gte: "y" })], [["y", 2]]],
  "scan": [(map) => map.scan({ gte: "y" }, () => {}), 1],
  "set": [(map) => map.set("y", 3).get("y"), 3],
  "update": [(map) => map.update("y", (value) => value! + 1), 3],
  "delete": [(map) => map.delete("y"), true],
  "deleteRange": [(map) => map.deleteRange({ gte: "y" }), 1],
};

describe("a call inside a callback", () => {
  it("passes a waiting writer, whatever the callback and the call", () => {
    for (const [outerName, outer] of Object.entries(OUTER)) {
      for (const [innerName, [inner, expected]] of Object.entries(INNER)) {
        simulate({}, (run) => {
          const { map, writer } = withWaitingWriter(run);
          const { worker, call } = start(run, `${innerName} in ${outerName}`, map, (map) => {
            let result;
            outer(map, () => void (result = inner(map)));
            return result;
          });
          worker.finish();
          assertEquals(call.result, expected);
          run.finish();
          assertEquals(writer.call.result, map.has("y"));
          map.verify();
        });
      }
    }
  });

  it("passes a waiting writer from a callback of another structure or attachment", () => {
    const others: Record<string, (map: Numbers) => (body: Body) => unknown> = {
      "a second attachment": (map) => (body) => map.read("x", body),
      "a second attachment, on the same key": (map) => (body) =>
        map.read("x", () => map.read("y", body)),
      "a second map": () => {
        const other = createMap().set("x", 1);
        return (body) => other.read("x", body);
      },
      "a cache": () => {
        const cache = BucketCache.create({ capacity: 1 << 20 });
        cache.set("x", 1);
        return (body) => cache.read("x", body);
      },
      "a lock's read": () => (body) => HeaderLock.create().read(body),
      "a lock's write": () => (body) => HeaderLock.create().write(body),
    };
    for (const [name, prepare] of Object.entries(others)) {
      simulate({}, (run) => {
        const { map } = withWaitingWriter(run);
        const impatient = SkipListMap.attach(map.handle, { lockTimeoutMs: 0 });
        let value;
        prepare(map)(() => void (value = impatient.get("y")));
        assertEquals(value, 2, name);
      });
    }
  });

  it("keeps a writer out, even if it came in after the writer had looked for readers", () => {
    simulate({}, (run) => {
      const { map, reader, writer } = withWaitingWriter(run);
      const late = start(run, "late", map, (map) => map.read("x", () => map.read("y", pause)));
      runToPause(late.worker);
      reader.worker.finish();
      runOn(writer.worker);
      assert(writer.worker.isBlocked);
      run.finish();
      assertEquals(writer.call.result, true);
    });
  });

  it("waits for a writer that is inside", () => {
    for (const name of ["get", "set"]) {
      simulate({}, (run) => {
        const { map, reader, writer } = withWaitingWriter(run);
        reader.worker.finish();
        runToPause(writer.worker);
        assertThrows(() => map.read("x", () => INNER[name][0](map)), LockTimeoutError, '"writer"');
      });
    }
  });

  it("leaves a plain read behind a waiting writer, even after a callback has thrown", () => {
    simulate({}, (run) => {
      const { map } = withWaitingWriter(run);
      const lock = HeaderLock.create();
      const fail = () => {
        throw new RangeError("From the callback.");
      };
      for (const outer of Object.values(OUTER)) assertThrows(() => outer(map, fail), RangeError);
      assertThrows(() => lock.read(fail), RangeError);
      assertThrows(() => lock.write(fail), RangeError);
      const error = assertThrows(() => map.get("y"), LockTimeoutError, '"reader"');
      assertFalse(error.message.includes("deadlock"));
      assertThrows(() => map.scan({}, () => {}), LockTimeoutError);
    });
  });
});

describe("a writer that is only waiting", () => {
  it("has interrupted nothing if it dies, and keeps no nested read out meanwhile", () => {
    simulate({}, (run) => {
      const { map, writer } = withWaitingWriter(run);
      writer.worker.crash();
      assertEquals(map.read("x", () => map.get("y")), 2);
      assertEquals(map.recover("writer").interrupted, []);
      assertEquals(map.get("y"), 2);
      run.finish();
      map.verify();
    });
  });

  it("keeps its deadline while nested readers take turns to keep it out", () => {
    simulate({ tolerate: [LockTimeoutError] }, (run) => {
      const { map, reader, writer } = withWaitingWriter(run);
      let inside = reader.worker as SimWorker<Numbers>;
      for (let turn = 0; turn < 4 && !writer.worker.isIdle; turn++) {
        const next = start(run, `${turn}`, map, (map) => map.read("x", () => map.read("y", pause)));
        runToPause(next.worker);
        inside.finish();
        inside = next.worker;
        run.clockMs += 4000;
        runOn(writer.worker);
      }
      assert(writer.call.error instanceof LockTimeoutError);
      assertEquals(map.get("y"), 2);
    });
  });
});

describe("calls that nest in opposite orders", () => {
  it("do not stall if they are reads, with a writer on each lock, whatever the schedule", () => {
    checkProperty(schedules({ workers: 4, stops: 8 }), 60, (schedule) =>
      simulate({}, (run) => {
        const handles = [HeaderLock.create().handle, HeaderLock.create().handle];
        const attach = () => handles.map((handle) => HeaderLock.attach(handle));
        for (const first of [0, 1]) {
          const reader = run.worker(`reader ${first}`, attach);
          reader.enqueue("read", (locks) =>
            locks[first].read(() => (pause(), locks[1 - first].read(() => {}))));
          runToPause(reader);
        }
        for (const lock of [0, 1]) {
          run.worker(`writer ${lock}`, attach).enqueue("write", (locks) =>
            locks[lock].write(pause));
        }
        run.play(schedule);
        assertEquals(run.timeouts, 0);
      }));
  });

  it("do not stall if they read and then get or set, with a writer waiting on each key", () => {
    for (const inner of ["get", "set"] as const) {
      simulate({}, (run) => {
        const map = createMap().set("x", 1).set("y", 2);
        for (const [first, second] of ["xy", "yx"]) {
          const nest = (map: Numbers) => map.read(first, () => (pause(), map[inner](second, 3)));
          runToPause(start(run, `reader ${first}`, map, nest).worker);
        }
        for (const key of "xy") runOn(start(run, key, map, (map) => map.write(key, pause)).worker);
        run.finish();
        assertEquals(run.timeouts, 0);
        map.verify();
      });
    }
  });

  it("end in an error that names a deadlock if they are writes, and leave both keys free", () => {
    simulate({ tolerate: [LockTimeoutError] }, (run) => {
      const map = createMap().set("x", 1).set("y", 2);
      const calls = ["xy", "yx"].map(([first, second]) => {
        const nest = (map: Numbers) =>
          map.write(first, () => (pause(), void map.write(second, pause)));
        const { worker, call } = start(run, first, map, nest);
        runToPause(worker);
        return call;
      });
      run.finish();
      const failed = calls.filter(({ status }) => status === "threw");
      assertEquals(failed.length, 1);
      assert((failed[0].error as Error).message.includes("deadlock"));
      assertEquals([...map.values()], [1, 2]);
    });
  });
});

describe("reads that nest both ways in real workers", () => {
  for (const mapCount of [1, 2]) {
    it(`go on beside a writer of each key, in ${mapCount === 1 ? "one map" : "two"}`, async () => {
      const x = createMap().set("x", 1);
      const y = (mapCount === 1 ? x : createMap()).set("y", 2);
      const finished = new Int32Array(new SharedArrayBuffer(8));
      await runWorkers(JOBS, "crossReads", 4, {
        handles: [x.handle, y.handle],
        rounds: 200,
        finished,
      });
      assertEquals([x.get("x"), y.get("y")], [1, 2]);
    });
  }
});
