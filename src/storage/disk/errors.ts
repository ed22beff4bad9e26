/** The `code` of an error from the file system or the network. */
export function codeOf(error: unknown): string | undefined {
  return (error as { code?: string } | undefined)?.code;
}

/** An error that a caller can tell by its `code`, like the system's own. */
export function errorWithCode(code: string, message: string): Error {
  return Object.assign(new Error(message), { code });
}

export function isDiskFull(error: unknown): boolean {
  return codeOf(error) === "ENOSPC" || codeOf(error) === "EDQUOT";
}
