import { attaching } from "../../../base/owners/attaching.ts";
import type { Cleanup } from "../../../base/owners/owner.ts";
import { EPOCH } from "../../../base/owners/slots.ts";
import { ACTIVE, type Control, isInside } from "./control.ts";
import { RegionAttachments, type Regions } from "./regions.ts";

/**
 * Cleans up after an attachment of a store. One that died outside holds nothing in the maps or the
 * cache but its places, which those recover by themselves. One that died inside stays inside until
 * its write is whole or gone, which also keeps the maps from being emptied under its stand-in.
 */
export function cleanupOf(control: Control, regions: Regions): Cleanup {
  const { memory } = control;
  return (standIn) => {
    control.writeLock.release(standIn.slot);
    const epochWord = standIn.base + EPOCH;
    if (!isInside(memory.load(epochWord))) return;
    const unflushed = [...new Set([memory.load(ACTIVE), control.latestFileSet().flushed])];
    const attachments = attaching(() => new RegionAttachments(control, regions, {}));
    try {
      attachments.recover(standIn.name, unflushed);
    } finally {
      attachments.close(unflushed);
    }
    memory.add(epochWord, 1);
  };
}
