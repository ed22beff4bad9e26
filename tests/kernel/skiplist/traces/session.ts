// One run of a map's workers, with the steps of the trace that are no access: calls, results,
// deaths and recoveries.
import { codecs, LockTimeoutError, SkipListMap } from "../../../../mod.ts";
import { coreOf } from "../../../../src/kernel/skiplist/skip_list_map.ts";
import type { Widths } from "../../../../src/kernel/skiplist/tree/nodes.ts";
import { once, type Simulation, type SimWorker, type Trace } from "../../../harness/mod.ts";
import { tla } from "../../../harness/tla.ts";
import { tinyMap } from "../tiny.ts";
import { Actor } from "./actor.ts";
import type { Call, NumberMap } from "./calls.ts";
import { Translator } from "./steps.ts";

const TIMED_OUT = [-1];

export class Session {
  readonly map: NumberMap;
  readonly #translator: Translator;

  constructor(readonly run: Simulation, readonly trace: Trace, widths: Widths) {
    // Debug mode frees what it can after every call, and so keeps the epoch moving.
    const options = { values: codecs.number, capacity: 128 * 1024, debug: trace.random() < 0.6 };
    this.map = tinyMap({ ...options, owner: "driver" }, { ...widths, slotCount: 16 });
    const translator = this.#translator = new Translator(this.map, trace);
    trace.observe(() => ({
      ...translator.names.treeOf(),
      size: this.map.size,
      NothingIsLost: true,
    }));
    run.stops = (access) => translator.isStop(access);
    run.onAccess = (access) => translator.translate(access);
    const lives = new Map<number, string[]>();
    run.onCrash = ({ name }) => {
      const actor = translator.actors.get(name)!;
      lives.set(actor.w, [name, ...lives.get(actor.w) ?? []]);
      this.#recover(actor, lives.get(actor.w)!);
    };
  }

  /** Attaches the spec's worker `w`, or a recoverer of a dead one. */
  attach(name: string, w: number, dead?: Actor): SimWorker<NumberMap> {
    const { handle } = this.map;
    let slot = 0;
    const worker = this.run.worker(name, () => {
      const map = SkipListMap.attach(handle, { owner: name });
      slot = coreOf(map).attachment.owner.slot;
      return map;
    });
    const base = coreOf(this.map).attachment.owner.slots.base(slot);
    this.#translator.actors.set(name, new Actor(this.trace, w, base, dead?.servedBase));
    if (dead === undefined) this.#translator.names.workers.set(slot, w);
    return worker;
  }

  enqueue(worker: SimWorker<NumberMap>, call: Call): void {
    const actor = this.#translator.actors.get(worker.name)!;
    worker.enqueue(call.name, (map) => {
      once(() => this.#begin(actor, call));
      let answer: number[];
      try {
        answer = call.make(map, () => once(() => this.#wrote(actor)));
      } catch (error) {
        if (!(error instanceof LockTimeoutError)) throw error;
        answer = TIMED_OUT;
      }
      once(() => this.#end(actor, call, answer));
    });
  }

  /** Makes a whole call at once. */
  call(worker: SimWorker<NumberMap>, call: Call): void {
    this.enqueue(worker, call);
    worker.finish();
  }

  /** From inside an epoch, the driver can move it on by one step at most. */
  stepEpoch(): void {
    const { epochs } = coreOf(this.map).attachment.cells;
    epochs.enter();
    epochs.pass("give up");
    epochs.leave();
  }

  #begin(actor: Actor, { operation }: Call): void {
    const { kind, key, value, initial, isUp, to, limit } = operation;
    const fields = [actor.w, kind, key, value, initial, isUp, to, limit];
    this.trace.unobservedStep(`Enqueue(${fields.map(tla)})`);
    actor.kind = kind;
    if (kind !== "write" || this.trace.random() < 0.5) return;
    const record = this.#translator.names.recordOf(key);
    if (record !== undefined) this.#translator.age(record);
  }

  #wrote(actor: Actor): void {
    const record = actor.guard.topPin!.cell;
    actor.at(["header", record.name, 0], ["Write"], this.#translator.names.contentOf(record));
  }

  #end(actor: Actor, { name }: Call, answer: number[]): void {
    if (answer === TIMED_OUT) {
      actor.maybe(["TimeOut"]);
      actor.passEmptyUnlatch();
    }
    // `clear` drops its count.
    const expression = name === "clear" ? `Answer(${actor.w}) = <<-1>>` : `Answer(${actor.w})`;
    this.trace.expect({ [expression]: name === "clear" ? answer === TIMED_OUT : answer });
    actor.take(["Return"]);
  }

  /** `names` are the dead worker's, and its dead recoverers', from the latest. */
  #recover(dead: Actor, names: string[]): void {
    // A recoverer may die after the last step of its work.
    if (dead.isRecoverer) dead.maybe(["Crash"]);
    else dead.take(["Crash"]);
    const name = `${names[0]}'`;
    this.attach(name, dead.w, dead).enqueue(`recover(${names})`, (map) => {
      const actor = once(() => this.#translator.actors.get(name)!);
      once(() => {
        actor.maybe(["Recover"]);
        actor.passEmptyUnlatch();
      });
      for (const owner of names) map.recover(owner);
      once(() => this.trace.expect({ [`me[${actor.w}].pc`]: "gone" }));
    });
  }
}
