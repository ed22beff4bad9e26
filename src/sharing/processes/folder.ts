// Where a name's file lies, and the checks that keep other users from reading or planting one.
import { lstatSync, mkdirSync, realpathSync, type Stats } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import process from "node:process";
import { describe, wrongType } from "../../base/errors/arguments.ts";

export const SUFFIX = ".coppice";
export const FILE_MODE = 0o600;
const FOLDER_MODE = 0o700;
const OTHERS_MASK = 0o077;
/** With the suffix, it fits in the 255 bytes of a file's name. */
const MAX_NAME_BYTES = 200;

export function checkName(name: unknown): string {
  if (typeof name !== "string") throw wrongType("The name", "a string", name);
  const fits = name.length <= MAX_NAME_BYTES &&
    new TextEncoder().encode(name).length <= MAX_NAME_BYTES;
  const isPathLike = /^\.{0,2}$|[/\\\p{Cc}]/u.test(name);
  if (fits && !isPathLike && name.isWellFormed()) return name;
  throw new RangeError(
    `The name must be 1 to ${MAX_NAME_BYTES} bytes of well-formed text, with no slash or control ` +
      `character, and not "." or "..": received ${describe(name)}.`,
  );
}

function refusal(path: string, cause: string): Error {
  const message = `Cannot share memory through ${path}: ${cause}, or pass another \`directory\`.`;
  return Object.assign(new Error(message), { code: "EACCES" });
}

function checkPrivate(path: string, { uid, mode }: Stats, wantedMode: number): void {
  if (uid !== process.geteuid!()) {
    throw refusal(path, `it belongs to another user, ${uid}. Remove it`);
  }
  if ((mode & OTHERS_MASK) === 0) return;
  const found = (mode & 0o777).toString(8);
  const advice = `Run \`chmod ${wantedMode.toString(8)}\` on it`;
  throw refusal(path, `its mode, ${found}, lets other users in. ${advice}`);
}

/** Takes the status of the open file, which holds even if its folder was swapped meanwhile. */
export function checkFile(path: string, status: Stats): void {
  if (!status.isFile() || status.nlink > 1) throw notPlainFile(path);
  checkPrivate(path, status, FILE_MODE);
}

export function notPlainFile(path: string): Error {
  return refusal(path, "it is a link, or is not a file. Remove it");
}

/** The same for every process of a user, whatever its environment, wherever the system allows. */
function defaultFolder(): string {
  const parent = process.platform === "linux" ? "/dev/shm" : tmpdir();
  return join(parent, `coppice-${process.geteuid!()}`);
}

/** Makes the folder if it is missing, checks it, and returns its real path. */
export function prepareFolder(directory: unknown = defaultFolder()): string {
  if (typeof directory !== "string") throw wrongType("directory", "a string", directory);
  if (directory === "") throw new RangeError("directory must be a path: received an empty string.");
  // It also drops a final slash, with which `lstat` would follow a link.
  const folder = resolve(directory);
  const isMissing = lstatSync(folder, { throwIfNoEntry: false }) === undefined;
  if (isMissing) mkdirSync(folder, { recursive: true, mode: FOLDER_MODE });
  const status = lstatSync(folder);
  if (!status.isDirectory()) throw refusal(folder, "it is a link, or is not a folder. Remove it");
  checkPrivate(folder, status, FOLDER_MODE);
  return realpathSync(folder);
}
