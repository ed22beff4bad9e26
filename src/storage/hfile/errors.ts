import { CorruptionError } from "../../base/errors/errors.ts";

/**
 * A file or a folder is sound as far as can be told, but uses a version or a feature that this
 * library does not read. The message names it.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { HFileReader, UnsupportedFormatError } from "@coppice/kernel/hfile";
 * import { mkdtemp, rm, writeFile } from "node:fs/promises";
 * import { tmpdir } from "node:os";
 *
 * const folder = await mkdtemp(`${tmpdir()}/example-`);
 * await writeFile(`${folder}/old`, 'TRABLK"$'.padEnd(59, "\0") + "\x01");
 * await assert.rejects(HFileReader.open(`${folder}/old`), UnsupportedFormatError);
 * await rm(folder, { recursive: true });
 * ```
 */
export class UnsupportedFormatError extends Error {
  /** Always `"UnsupportedFormatError"`. */
  override readonly name = "UnsupportedFormatError";
}

/** What a parser throws. It knows the fault, and its caller knows the file and the offset. */
export class Malformed extends Error {}

export function expect(holds: boolean, problem: string): void {
  if (!holds) throw new Malformed(problem);
}

export function damaged(path: string, offset: number, problem: string): CorruptionError {
  const error = new CorruptionError(`${path} is damaged at offset ${offset}: ${problem}.`);
  return Object.assign(error, { path, offset });
}

/** Gives a parser's error its place. Any other error is returned as it is. */
export function placed(error: unknown, path: string, offset: number): unknown {
  return error instanceof Malformed ? damaged(path, offset, error.message) : error;
}

export function unsupported(path: string, feature: string): UnsupportedFormatError {
  return new UnsupportedFormatError(`Cannot read ${path}: ${feature} is not supported.`);
}
