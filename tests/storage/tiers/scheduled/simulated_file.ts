// The calls of `node:fs` that a file tier makes, on one file in memory. Each is a step of its own,
// and happens once, however often a worker is run.
import { once } from "../../../harness/mod.ts";
import { pause, timers } from "./event_loop.ts";

export class SimulatedFile {
  static current: SimulatedFile;
  readonly bytes: Uint8Array;
  size = 0;

  constructor(capacityBytes: number) {
    this.bytes = new Uint8Array(capacityBytes);
    SimulatedFile.current = this;
  }
}

function step(name, body) {
  pause(name);
  return once(() => body(SimulatedFile.current));
}

export const simulatedFs = {
  constants: {},
  openSync: () => 3,
  closeSync() {},
  fdatasync: (_descriptor, done) => timers.setTimeout(done, 0),
  fstatSync: () => once(() => ({ size: SimulatedFile.current.size })),
  ftruncateSync: (_descriptor, size) =>
    step("truncate", (file) => {
      file.bytes.fill(0, size);
      file.size = size;
    }),
  readSync(_descriptor, target, offset, length, position) {
    const read = (file) => file.bytes.slice(position, Math.min(position + length, file.size));
    const bytes = step("read", read);
    target.set(bytes, offset);
    return bytes.length;
  },
  writeSync: (_descriptor, source, offset, length, position) =>
    step("write", (file) => {
      file.bytes.set(source.subarray(offset, offset + length), position);
      file.size = Math.max(file.size, position + length);
      return length;
    }),
};
