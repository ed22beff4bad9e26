import { assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import fc from "fast-check";
import { codecs } from "../../../../mod.ts";
import {
  checkLinearizable,
  checkProperty,
  everySchedule,
  schedules,
  simulate,
  type Simulation,
} from "../../../harness/mod.ts";
import { attacher, STARTS, type State, SUBJECTS } from "./calls.ts";

type Subject = typeof SUBJECTS.map;
type Start = keyof typeof STARTS;

/** Gives each worker its calls, lets `play` run them, and checks the results and what is left. */
function race(
  run: Simulation,
  subject: Subject,
  start: Start,
  scripts: string[][],
  play: () => void,
) {
  const { create, calls } = subject;
  const structure = create(codecs.number);
  const attach = attacher(structure);
  STARTS[start](structure);
  const workers = scripts.map((script, i) => {
    const worker = run.worker(`worker ${i}`, () => attach());
    for (const name of script) {
      worker.enqueue(name, (own) => calls[name].perform(own as never), name);
    }
    return worker;
  });
  play();
  workers[0].enqueue("get", (own) => calls.get.perform(own as never), "get");
  run.finish();
  const initial: State = [start === "absent" ? undefined : 2, false];
  checkLinearizable(run.history, {
    initial,
    outcomes: (state: State, name: string) => [calls[name].outcome(state)],
  });
  assertEquals(run.timeouts, 0);
  structure.verify();
}

for (const [name, subject] of Object.entries(SUBJECTS)) {
  /** The others take one moment between two steps of the first, or the first between two of theirs. */
  const duel = (start: Start, ...scripts: string[][]) =>
    everySchedule({ preemptions: 1 }, (run, play) => race(run, subject, start, scripts, play));

  describe(`an increment on a ${name}`, () => {
    for (const rival of ["increment", "leap", "read", "set", "delete", "discard", "evict"]) {
      if (!(rival in subject.calls)) continue;
      it(`is linearizable beside ${rival}`, () => void duel("counter", ["increment"], [rival]));
    }

    it("is linearizable as it makes the counter", () => {
      duel("absent", ["increment"], ["setIfAbsent"]);
      duel("plain", ["increment"], ["increment", "increment"]);
    });
  });

  describe(`a seal on a ${name}`, () => {
    for (const sealer of ["update", name === "map" ? "write" : "touch"]) {
      it(`loses no increment to ${sealer}`, () => void duel("counter", ["increment"], [sealer]));
    }

    if (name !== "map") return;
    it("keeps first() from a sum that came after an earlier key", () => {
      duel("counter", ["first"], ["setEarlier", "increment"]);
    });
  });

  describe(`any calls on the counter of a ${name}`, () => {
    it("are linearizable on any schedule", () => {
      const others = Object.keys(subject.calls);
      const call = fc.oneof(fc.constant("increment"), fc.constantFrom(...others));
      const inputs = fc.record({
        start: fc.constantFrom<Start>("absent", "plain", "counter"),
        scripts: fc.array(fc.array(call, { minLength: 1, maxLength: 3 }), {
          minLength: 3,
          maxLength: 3,
        }),
        schedule: schedules({ workers: 3, stops: 25 }),
      });
      checkProperty(inputs, 40, ({ start, scripts, schedule }) => {
        simulate({}, (run) => race(run, subject, start, scripts, () => run.play(schedule)));
      });
    });
  });
}
