import { CorruptionError } from "../../base/errors/errors.ts";
import { codeOf } from "../../storage/disk/errors.ts";

const SYSTEM_CODE = /^E[A-Z]+$/;

/** A store's error under Level's code for it, if there is one. The original is the `cause`. */
export function levelErrorOf(cause: unknown): unknown {
  const code = levelCodeOf(cause);
  if (code === undefined) return cause;
  return Object.assign(new Error((cause as Error).message, { cause }), { code });
}

function levelCodeOf(error: unknown): string | undefined {
  if (error instanceof CorruptionError) return "LEVEL_CORRUPTION";
  const code = codeOf(error) ?? "";
  if (code === "EBUSY") return "LEVEL_LOCKED";
  return SYSTEM_CODE.test(code) ? "LEVEL_IO_ERROR" : undefined;
}

/** For `catch` on a store's promise. */
export function throwLevelError(cause: unknown): never {
  throw levelErrorOf(cause);
}
