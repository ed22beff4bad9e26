// What a memstore holds for a key:
//
//   a delete   nothing
//   a value    | the value | 1 |
//   an intent  | new stored form | old stored form | length of the new: 4 | id: 4 | 2, or 3 |
//
// An intent is a transaction's write. It stands for the new form once that transaction has committed,
// and until then for the old, or with a 3 for no entry at all. So nothing ever has to be undone.
import type { Scratch } from "../../../base/memory/scratch.ts";
import { int32At } from "../../hfile/format/bytes.ts";
import type { Commits } from "../shared/commits.ts";

/** In a batch: | key length: 4 | stored length: 4 | key | stored value |, each at a whole word. */
export const LENGTHS_BYTES = 8;
/** From `resolve`: the memstore has no entry for the key after all. */
export const NO_ENTRY = -1;

const VALUE = 1;
const INTENT_OVER_ENTRY = 2;
const INTENT_OVER_NOTHING = 3;
const ID_AT = 4;
const TRAILER_BYTES = 9;

export function wholeWords(bytes: number): number {
  return bytes + 3 & ~3;
}

/** Makes a scratch a padded copy of some bytes. */
export function copyInto(target: Scratch, bytes: Uint8Array): Scratch {
  target.length = 0;
  target.append(bytes);
  target.pad();
  return target;
}

/** Turns an encoded value into its stored form. */
export function markPresent(value: Scratch): Scratch {
  value.push(VALUE);
  return value;
}

/** The length of the value in a stored form: 0 for a delete. */
export function valueBytesOf(storedBytes: number): number {
  return Math.max(storedBytes - 1, 0);
}

/** Turns two stored forms into an intent. The old may be missing. */
export function markIntent(
  forms: Scratch,
  { newBytes, hasOld, id }: { newBytes: number; hasOld: boolean; id: number },
): void {
  forms.reserve(TRAILER_BYTES);
  forms.data.setInt32(forms.length, newBytes);
  forms.data.setInt32(forms.length + ID_AT, id);
  forms.length += TRAILER_BYTES;
  forms.bytes[forms.length - 1] = hasOld ? INTENT_OVER_ENTRY : INTENT_OVER_NOTHING;
}

export function isIntent(bytes: Uint8Array, start: number, end: number): boolean {
  return end > start && bytes[end - 1] !== VALUE;
}

/** Replaces a copy of an intent with what it stands for now. Returns the end of that, or `NO_ENTRY`. */
export function resolve(bytes: Uint8Array, start: number, end: number, commits: Commits): number {
  const trailerAt = end - TRAILER_BYTES;
  const oldAt = start + int32At(bytes, trailerAt);
  if (commits.isCommitted(int32At(bytes, trailerAt + ID_AT))) return oldAt;
  if (bytes[end - 1] === INTENT_OVER_NOTHING) return NO_ENTRY;
  bytes.copyWithin(start, oldAt, trailerAt);
  return start + trailerAt - oldAt;
}

/** Resolves what a scratch ends with from `start` on, if it is an intent. False if that leaves no entry. */
export function resolveLast(target: Scratch, start: number, commits: Commits): boolean {
  if (!isIntent(target.bytes, start, target.length)) return true;
  const end = resolve(target.bytes, start, target.length, commits);
  target.length = end === NO_ENTRY ? start : end;
  return end !== NO_ENTRY;
}
