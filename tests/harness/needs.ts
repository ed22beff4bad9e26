// For tests that need what not every machine has: they say so, and skip.
import { it } from "@std/testing/bdd";
import process from "node:process";

/** As `it`, if `isHere`. Otherwise it skips each test, and adds to its name what that needs. */
export function needing(what: string, isHere: boolean) {
  return isHere ? it : (name, body) => it.skip(`${name} (needs ${what})`, body);
}

export const onLinux = needing("Linux", process.platform === "linux");
export const onUnix = needing("Linux or macOS", process.platform !== "win32");
