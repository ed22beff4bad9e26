// Whole calls of a store beside switches and flushes, under the race detector.
import { assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import fc from "fast-check";
import { ACTIVE, AS_WRITER, RELEASED } from "../../../../src/storage/store/shared/control.ts";
import { checkLinearizable, checkProperty, schedules, simulate } from "../../../harness/mod.ts";
import { pauseAt, withPauses } from "./pauses.ts";
import { SimulatedStore } from "./simulated_store.ts";

const KEYS = ["x", "y"];
const joined = (text = "", tag) => `${text} ${tag}`;

/** Each call in the code, and on a plain object. A tag is written once, so a lost write shows. */
const CALLS = {
  get: {
    run: ({ keys }, { key }) => keys.get(key),
    model: (state, { key }) => [state, state[key]],
  },
  set: {
    run: ({ keys }, { key, tag }) => keys.set(key, tag),
    model: (state, { key, tag }) => [{ ...state, [key]: tag }, undefined],
  },
  delete: {
    run: ({ keys }, { key }) => keys.delete(key),
    model: (state, { key }) => [{ ...state, [key]: undefined }, state[key] !== undefined],
  },
  update: {
    run: ({ keys }, { key, tag }) => keys.update(key, (text) => joined(text, tag)),
    model(state, { key, tag }) {
      const next = joined(state[key], tag);
      return [{ ...state, [key]: next }, next];
    },
  },
  transaction: {
    run: ({ transactions }, { tag }) =>
      transactions.run((tx) => {
        const read = KEYS.map((key) => tx.get(key));
        KEYS.forEach((key, i) => tx.set(key, joined(read[i], tag)));
        return read;
      }),
    model: ({ x, y }, { tag }) => [{ x: joined(x, tag), y: joined(y, tag) }, [x, y]],
  },
};
const MODEL = { initial: {}, outcomes: (state, input) => [CALLS[input.name].model(state, input)] };

function enqueue(worker, input) {
  const run = (attachment) => CALLS[input.name].run(attachment, input);
  worker.enqueue(`${input.name}(${input.key})`, run, input);
}

const freeze = ({ control }) => control.freeze(control.memory.load(ACTIVE));

function switchAndFlush(maintenance) {
  freeze(maintenance);
  maintenance.flusher.step();
}

const call = fc.record({
  name: fc.constantFrom(...Object.keys(CALLS)),
  key: fc.constantFrom("x", ...KEYS),
});
const program = fc.array(call, { minLength: 2, maxLength: 3 });
const inputs = fc.record({
  programs: fc.tuple(program, program),
  schedule: schedules({ workers: 3, turns: 40, stops: 25 }),
  stopsInMaps: fc.boolean(),
});

describe("calls beside two switches of memstores", () => {
  it("are linearizable and free of races, under any schedule", () =>
    withPauses(() =>
      checkProperty(inputs, 20, ({ programs, schedule, stopsInMaps }) =>
        simulate({}, (run) => {
          const store = new SimulatedStore(run);
          const workers = ["a", "b"].map((name) => store.worker(name));
          const maintenance = store.maintenance();
          if (!stopsInMaps) store.stopOutsideMaps();
          workers.forEach((worker, i) => {
            programs[i].forEach((call, j) => enqueue(worker, { ...call, tag: worker.name + j }));
          });
          maintenance.enqueue("flush", switchAndFlush);
          maintenance.enqueue("flush", switchAndFlush);
          run.play(schedule);
          for (const key of KEYS) enqueue(workers[0], { name: "get", key });
          run.finish();
          checkLinearizable(run.history, MODEL);
          assertEquals([run.timeouts, store.control.memory.load(RELEASED)], [0, 2]);
        }))
    ));
});

describe("a write that a switch and a transaction overtake", () => {
  for (const name of ["set", "update"]) {
    it(`is not hidden under that transaction: ${name}`, () =>
      withPauses(() =>
        simulate({}, (run) => {
          const store = new SimulatedStore(run);
          const [holder, writer] = ["holder", "writer"].map((name) => store.worker(name));
          const maintenance = store.maintenance();
          store.stopOutsideMaps();
          enqueue(holder, { name: "transaction", key: "x", tag: "holder" });
          holder.runThrough(pauseAt("graceIsOver"));
          enqueue(writer, { name, key: "x", tag: "writer" });
          const isEntering = store.entryOf("writer");
          writer.runThrough((access) =>
            isEntering(access) && (access.args[1] & AS_WRITER) === AS_WRITER
          );
          writer.take(store.access("load", ACTIVE));
          maintenance.call("freeze", freeze);
          holder.finish();
          enqueue(writer, { name: "get", key: "x" });
          writer.finish();
          checkLinearizable(run.history, MODEL);
        })
      ));
  }
});

describe("the release of a map", () => {
  it("loses no set that is made at any of its steps", () => {
    let hasEnded = false;
    for (let steps = 0; !hasEnded; steps++) {
      withPauses(() =>
        simulate({}, (run) => {
          const store = new SimulatedStore(run);
          const writer = store.worker("writer");
          const maintenance = store.maintenance();
          store.stopOutsideMaps();
          writer.call("set", ({ keys }) => keys.set("x", "first"));
          maintenance.enqueue("flush", switchAndFlush);
          maintenance.runThrough(pauseAt("rename"));
          maintenance.runUntil(pauseAt("graceIsOver"));
          maintenance.step(steps);
          hasEnded = maintenance.isIdle;
          writer.call("freeze", freeze);
          writer.call("set", ({ keys }) => keys.set("x", "second"));
          run.finish();
          assertEquals(writer.call("get", ({ keys }) => keys.get("x")), "second");
        })
      );
    }
  });
});
