// Ways for a trace to begin, on an empty map, that set up what random turns seldom reach. The
// random turns take it from there.
import { OPTIMISTIC_TRIES } from "../../../../src/kernel/record/updaters.ts";
import { coreOf } from "../../../../src/kernel/skiplist/skip_list_map.ts";
import type { Access, SimWorker } from "../../../harness/mod.ts";
import { type Call, nearestCall, type NumberMap, pointCall, rangeCall } from "./calls.ts";
import type { Session } from "./session.ts";

type Worker = SimWorker<NumberMap>;
/** `helper` makes whole calls, while the others are held in theirs. */
type Opening = (session: Session, helper: Worker, first: Worker, second: Worker) => void;

const set = (key: number) => pointCall("set", key, 1);
const isReadingPin = ({ kind, args }: Access) => kind === "store" && Number(args[1]) < 0;

function calls(session: Session, worker: Worker, ...all: Call[]): void {
  for (const call of all) session.call(worker, call);
}

/** Leaves a worker in a call, just after it has taken so many latches and headers. */
function holdAfterLocks(session: Session, worker: Worker, call: Call, count: number): void {
  session.enqueue(worker, call);
  for (let i = 0; i < count; i++) worker.runThrough({ kind: "swap" });
}

/** An update loses so often that it claims from the start. */
const starvedUpdate: Opening = (session, helper, updater) => {
  const { wrapsWord } = coreOf(session.map).attachment.locks;
  session.call(helper, set(40));
  session.enqueue(updater, pointCall("update", 40, 1));
  for (let tries = 0; tries < OPTIMISTIC_TRIES; tries++) {
    updater.runThrough({ kind: "load", word: wrapsWord });
    updater.runThrough(isReadingPin);
    session.call(helper, set(40));
  }
};

/** A change that was made from a value waits for its leaf, and a write gets in. */
const writeDuringWait: Opening = (session, helper, changer, holder) => {
  calls(session, helper, set(40), set(50));
  holdAfterLocks(session, holder, set(50), 2);
  session.enqueue(changer, pointCall(session.trace.pick(["update", "increment"]), 40, 1));
  changer.advance(() => false);
  session.call(helper, pointCall("write", 40, 1));
  holder.finish();
  changer.finish();
};

/** A leaf gains an entry after it was picked for a merge. */
const growthBeforeMerge: Opening = (session, helper, deleter) => {
  calls(session, helper, set(40), set(50), set(60));
  holdAfterLocks(session, deleter, pointCall("delete", 40, 0), 3);
  deleter.advance((next) => next?.kind === "swap");
  session.call(helper, set(30));
  deleter.finish();
};

/** A nearest key's value is open, and another's leaf is latched by the time that it tries again. */
const nearestBehindWriter: Opening = (session, helper, seeker, writer) => {
  calls(session, helper, set(40), set(50));
  holdAfterLocks(session, writer, pointCall("write", 40, 1), 1);
  session.enqueue(seeker, nearestCall("first", 0));
  seeker.advance(() => false);
  holdAfterLocks(session, helper, set(50), 2);
  writer.finish();
  seeker.finish();
};

/** The leaf that a search for a nearest key has left behind gains a nearer key, or splits. */
const changeBehindNearest: Opening = (session, helper, seeker) => {
  calls(session, helper, set(20), set(60), set(70));
  if (session.trace.random() < 0.5) session.call(helper, set(10));
  session.enqueue(seeker, nearestCall("higher", 20));
  seeker.runThrough(isReadingPin);
  session.call(helper, set(30));
  seeker.finish();
};

/** A scan is between two entries while its leaf splits, and its epoch passes. */
const splitUnderScan: Opening = (session, helper, scanner) => {
  calls(session, helper, set(40), set(50));
  session.enqueue(scanner, rangeCall("scan", {}));
  scanner.runThrough(isReadingPin);
  scanner.runUntil(isReadingPin);
  session.call(helper, set(60));
  session.stepEpoch();
  session.stepEpoch();
  scanner.finish();
};

/** Keys rise while the epoch moves on by one step. */
const risingKeys: Opening = (session, helper) => {
  session.call(helper, set(40));
  session.stepEpoch();
  session.call(helper, set(50));
};

export const OPENINGS = [
  starvedUpdate,
  writeDuringWait,
  growthBeforeMerge,
  nearestBehindWriter,
  splitUnderScan,
  changeBehindNearest,
  risingKeys,
];
