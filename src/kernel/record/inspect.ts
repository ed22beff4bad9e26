// What `console.log` shows of a map or a cache. It must help most when things have gone wrong, so
// it never waits, never throws, and copies little.
import { READING } from "../allocator/reclamation/pins.ts";
import { OPEN } from "../header-lock/header.ts";
import { formatBytes } from "../../base/errors/arguments.ts";
import { wordOf } from "../../base/memory/references.ts";
import type { Attachment, Frame } from "./attachment.ts";

/** Deno, Node and Bun all look for this method. */
const INSPECT = Symbol.for("nodejs.util.inspect.custom");
const SHOWN_ENTRIES = 10;
/** Of a longer key or value, only the length is shown. */
const SHOWN_BYTES = 256;
const LINE_COLUMNS = 80;

/** A structure, as it is looked at. */
export interface Subject {
  readonly attachment: Attachment<unknown, unknown>;
  /**
   * Calls `visit` with its first records, each pinned, until that returns false. It runs inside an
   * operation, and must not wait for a lock.
   */
  walk(visit: (ref: number) => boolean): void;
  /** The count of entries, if that is not the attachment's tally. */
  readonly size?: number;
  /** Set if values never change, and a record's first word is no header lock. */
  readonly hasNoLocks?: boolean;
}

type Show = (value: unknown) => string;
type Inspect = (value: unknown, options: object) => string;

function orNote(describe: () => string): string {
  try {
    return describe();
  } catch {
    return "<unreadable>";
  }
}

function showKey(attachment: Subject["attachment"], ref: number, frame: Frame, show: Show): string {
  const length = attachment.keys.length(ref);
  if (length > SHOWN_BYTES) return `<${formatBytes(length)}>`;
  attachment.keys.copy(ref, frame.key);
  return show(attachment.keyCoder.read(frame.key, 0, length));
}

function showValue({ attachment, hasNoLocks }: Subject, ref: number, show: Show): string {
  const { pins, memory, records } = attachment;
  return attachment.within((frame) => {
    // A reader's way into the header lock, except that it gives up where a reader would wait.
    pins.push(ref | READING);
    const header = memory.load(wordOf(ref)); // CheckHeader, in HeaderLock.tla
    if (header < 0) return "<just changed>";
    if (!hasNoLocks && (header & OPEN) !== 0) return "<being written>";
    const length = records.valueLength(ref);
    if (length > SHOWN_BYTES) return `<${formatBytes(length)}>`;
    const copy = attachment.copyValue(ref, frame);
    pins.pop();
    return show(attachment.decodeValue(copy));
  });
}

function showEntries(subject: Subject, show: Show): string[] {
  const { attachment } = subject;
  const lines: string[] = [];
  attachment.within((frame) => {
    subject.walk((ref) => {
      const key = orNote(() => showKey(attachment, ref, frame, show));
      const value = orNote(() => showValue(subject, ref, show));
      attachment.owner.resume();
      lines.push(`${key} => ${value}`);
      return lines.length < SHOWN_ENTRIES;
    });
  });
  return lines;
}

function showAll(name: string, subject: Subject, show: Show | undefined): string {
  const { owner, cells, settings } = subject.attachment;
  if (!owner.isOpen) return `${name} <closed>`;
  const size = subject.size ?? subject.attachment.tally();
  const use = `${formatBytes(cells.heaps.usedBytes())} of ${formatBytes(settings.capacityBytes)}`;
  const head = `${name}(${size}) [${use}]`;
  if (show === undefined) return head;
  const lines = showEntries(subject, show);
  const more = size - lines.length;
  if (more > 0) lines.push(`... ${more.toLocaleString("en-US")} more`);
  const flat = lines.length === 0 ? `${head} {}` : `${head} { ${lines.join(", ")} }`;
  if (flat.length <= LINE_COLUMNS && !flat.includes("\n")) return flat;
  return `${head} {\n  ${lines.join(",\n").replaceAll("\n", "\n  ")}\n}`;
}

/** Gives a class its `Symbol.toStringTag`, and the form in which `console.log` prints it. */
export function makeInspectable<T extends object>(
  prototype: T,
  name: string,
  subjectOf: (instance: T) => Subject,
): void {
  function inspectThis(this: T, depth: number | null, options: object, inspect: Inspect): string {
    const inner = { ...options, depth: depth === null ? null : depth - 1 };
    const show = (depth ?? 0) < 0 ? undefined : (value: unknown) => inspect(value, inner);
    try {
      return showAll(name, subjectOf(this), show);
    } catch {
      return `${name} <unreadable>`;
    }
  }
  Object.defineProperties(prototype, {
    [Symbol.toStringTag]: { value: name, configurable: true },
    [INSPECT]: { value: inspectThis, configurable: true, writable: true },
  });
}
