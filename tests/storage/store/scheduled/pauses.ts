// Named places at which the scheduler can hold a worker: before a call of a map, or a file operation.
// Each is a load of a word that nobody writes, so it orders nothing for the race detector.
import { Memory } from "../../../../src/base/memory/memory.ts";
import { Probe } from "../../../../src/storage/hfile/read/probe.ts";
import { Memstore } from "../../../../src/storage/store/memstore/memstore.ts";
import { Commits } from "../../../../src/storage/store/shared/commits.ts";
import { Control } from "../../../../src/storage/store/shared/control.ts";
import { FileSets } from "../../../../src/storage/store/shared/file_sets.ts";
import { WriteLock } from "../../../../src/storage/store/shared/write_lock.ts";
import { once } from "../../../harness/mod.ts";

const BEFORE_METHODS = [
  [Memstore, ["find", "put", "putIf", "putIntent"]],
  [Commits, ["commit", "isCommitted"]],
  [Control, ["awaitWriters"]],
  [FileSets, ["read"]],
  [Probe, ["aim"]],
  [WriteLock, ["acquire", "release"]],
];
const BEFORE_FILE_OPERATIONS = ["write", "sync", "syncData", "rename", "syncFolder"];
const NAMES = [
  ...BEFORE_METHODS.flatMap(([, methods]) => methods),
  ...BEFORE_FILE_OPERATIONS,
  "graceIsOver",
];
const words = new Memory(new SharedArrayBuffer(8 * NAMES.length));
let isInterrupting = false;

export class Interruption extends Error {}

function pause(name) {
  words.load(NAMES.indexOf(name));
  if (once(takeInterruption)) throw new Interruption(`Interrupted at ${name}.`);
}

function takeInterruption() {
  const wasInterrupting = isInterrupting;
  isInterrupting = false;
  return wasInterrupting;
}

export const isPause = (access) => access.memory === words;

export function pauseAt(...names) {
  const match = (access) =>
    access !== undefined && isPause(access) && names.includes(NAMES[access.word]);
  return Object.assign(match, { toString: () => `the pause at ${names.join(" or ")}` });
}

/** Makes the call that a worker is paused before throw instead. */
export function interrupt(worker) {
  isInterrupting = true;
  worker.take(isPause);
}

/** Runs `body` with the pauses in place, and with nothing that would differ in a worker's next run. */
export function withPauses(body) {
  const restorers = [];
  const replace = (object, name, wrap) => {
    const own = Object.getOwnPropertyDescriptor(object, name);
    restorers.push(() => own ? Object.defineProperty(object, name, own) : delete object[name]);
    object[name] = wrap(object[name]);
  };
  for (const [{ prototype }, methods] of BEFORE_METHODS) {
    for (const name of methods) replace(prototype, name, (method) => pausing(method, name));
  }
  for (const name of ["awaitGracePeriod", "awaitWriters"]) {
    replace(Control.prototype, name, (method) =>
      function (...args) {
        method.apply(this, args);
        pause("graceIsOver");
      });
  }
  replace(performance, "now", () => () => 0);
  replace(crypto, "getRandomValues", () => (array) => array.fill(7));
  try {
    return body();
  } finally {
    for (const restore of restorers.reverse()) restore();
  }
}

function pausing(method, name) {
  return function (...args) {
    pause(name);
    return method.apply(this, args);
  };
}

/** A disk as a worker must see it: each operation happens once, however often the worker is run. */
export function filesOf(disk) {
  const files = {};
  const recorded = (operation) => {
    const outcome = once(() => {
      try {
        return { result: operation() };
      } catch (error) {
        return { error };
      }
    });
    if ("error" in outcome) throw outcome.error;
    return outcome.result;
  };
  for (const name of ["open", "size", "close", "remove", "list", ...BEFORE_FILE_OPERATIONS]) {
    const operation = (...args) => recorded(() => disk[name](...args));
    files[name] = BEFORE_FILE_OPERATIONS.includes(name) ? pausing(operation, name) : operation;
  }
  files.read = (descriptor, target, offset) => {
    const bytes = recorded(() => {
      const copy = new Uint8Array(target.length);
      return copy.subarray(0, disk.read(descriptor, copy, offset));
    });
    target.set(bytes);
    return bytes.length;
  };
  return files;
}
