import { createHash } from "node:crypto";

/** A mutant that a rule made. */
export interface Generated {
  /** Its number on the switchboard. Any edit of the source may change it. */
  readonly id: number;
  /** `file: function: rule: code`, which other edits leave alone. */
  readonly key: string;
  readonly file: string;
  readonly module: string;
  /** Its function's name. */
  readonly within: string;
  readonly rule: string;
  readonly line: number;
  /** Changes with its function's text. */
  readonly version: string;
}

/** The folder under a floor: `skiplist` for `src/kernel/skiplist/tree/tree.ts`. */
export function moduleOf(file: string): string {
  return file.split("/")[2];
}

export function digest(text: string): string {
  return createHash("sha256").update(text).digest("hex").slice(0, 10);
}
