// What `increment` accepts, and what it stores, in both the map and the cache.
import { wrongType } from "../../base/errors/arguments.ts";
import type { Attachment, Frame } from "./attachment.ts";
import type { Encoded } from "./records.ts";

type AnyAttachment = Attachment<unknown, unknown>;

export function checkIncrement({ settings, valueCodec }: AnyAttachment, by: unknown): void {
  if (settings.values !== "number" && settings.values !== "json") {
    throw new TypeError(
      "increment needs values of codecs.number or codecs.json, and these are " +
        `${JSON.stringify(valueCodec.id)}. Use update for other values.`,
    );
  }
  if (typeof by !== "number") throw wrongType("The amount to add", "a number", by);
  if (Number.isFinite(by)) return;
  throw new RangeError(`The amount to add must be finite: received ${by}.`);
}

/** `by` more than a record's value, which it seals. The record is pinned, or 0 for an absent key. */
export function sealAndSum(
  attachment: AnyAttachment,
  ref: number,
  by: number,
  frame: Frame,
): number {
  if (ref === 0) return 0 + by;
  attachment.records.counters.seal(ref);
  const current = attachment.decodeValue(attachment.copyValue(ref, frame));
  if (typeof current !== "number") throw wrongType("A value to increment", "a number", current);
  const sum = current + by;
  if (Number.isFinite(sum) || attachment.settings.values === "number") return sum;
  throw new RangeError(`Cannot add ${by} to ${current}: codecs.json cannot hold ${sum}.`);
}

/** A sum, for `Records.create`: a counter, if the like of `by` could then be added in place. */
export function encodeSum(
  attachment: AnyAttachment,
  sum: number,
  by: number,
  frame: Frame,
): Encoded {
  const isWhole = Number.isInteger(by) && Number.isSafeInteger(sum) && !Object.is(sum, -0);
  if (isWhole) return attachment.records.counters.startAt(sum);
  // No number is too large for a value.
  return attachment.encodeValue(sum, frame) as Encoded;
}
