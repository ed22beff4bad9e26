import { Scratch } from "../../../base/memory/scratch.ts";

/** Makes `target` these bytes, padded as a key must be. */
export function fillKey(target: Scratch, bytes: Uint8Array): Scratch {
  target.length = 0;
  target.append(bytes);
  target.pad();
  return target;
}

/** A padded copy, which outlives the operation. */
export function copyKey(key: Scratch): Scratch {
  return fillKey(new Scratch(), key.bytes.subarray(0, key.length));
}
