// What must hold of a structure once its dead workers are recovered.
import { SkipListMap } from "../../mod.ts";
import { Doing } from "./ledger.ts";
import type { Subject } from "./subjects.ts";
import { ABSENT, check, counterKey, COUNTERS, countOf, keyOf, stampOf, TORN } from "./values.ts";

/** Recovers a lane's dead owner, while the others work on. Returns the keys reported as open. */
export function recoverLane({ structure, ledger }: Subject, lane: number, owner: string): string[] {
  const { doing, first } = ledger.intent(lane);
  if (doing === Doing.write) Atomics.store(ledger.scars, first, 1);
  const { interrupted } = structure.recover(owner);
  const open = doing === Doing.write ? keyOf(first) : doing === Doing.count && counterKey(first);
  check(interrupted.every((key) => key === open), () => `${interrupted} was not being written.`);
  check(structure.recover(owner).interrupted.length === 0, () => `${owner} was recovered twice.`);
  return interrupted;
}

/** Finds out whether a dead lane's last operation happened. It must have, or not, as a whole. */
export function settleLane(subject: Subject, lane: number, interrupted: string[]): void {
  const { structure, ledger } = subject;
  const { doing, first, count, stamp } = ledger.intent(lane);
  if (doing === Doing.count) {
    if (countOf(structure.get(counterKey(first))!, lane) === stamp) {
      ledger.counts(lane)[first] = stamp;
    }
  } else if (doing === Doing.change || doing === Doing.write) {
    for (let id = first; id < first + count; id++) {
      const found = stampOf(id, structure.get(keyOf(id)));
      if (interrupted.includes(keyOf(id))) {
        structure.delete(keyOf(id));
        ledger.stamps[id] = ABSENT;
      } else if (found === stamp) {
        ledger.stamps[id] = stamp;
      }
      ledger.scars[id] = 0;
    }
  }
  ledger.end(lane);
}

/** While no worker runs: every operation that returned is there, and nothing else is. */
export function checkAll({ name, structure, ledger, forgets }: Subject, lanes: number): void {
  let present = 0;
  ledger.stamps.forEach((stamp, id) => {
    const found = stampOf(id, structure.get(keyOf(id)));
    check(
      found === stamp || found === ABSENT && forgets,
      () => `Key ${id} of ${name} is ${found === TORN ? "torn" : found}, not ${stamp}.`,
    );
    if (found !== ABSENT) present++;
  });
  for (let index = 0; index < COUNTERS; index++) {
    const counter = structure.get(counterKey(index));
    if (counter !== undefined) present++;
    for (let lane = 0; structure instanceof SkipListMap && lane < lanes; lane++) {
      const count = countOf(counter!, lane);
      const expected = ledger.counts(lane)[index];
      check(count === expected, () => `Counter ${index} has ${count}, not ${expected}.`);
    }
  }
  const { size } = structure;
  check(size === present, () => `${name} has ${present} entries, but its size is ${size}.`);
  if (!(structure instanceof SkipListMap)) {
    const { pinned } = structure.stats();
    check(pinned === 0, () => `${name} has ${pinned} values pinned by nobody.`);
  }
  structure.verify();
}
