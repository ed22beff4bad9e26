// A local socket in a folder, which answers for exactly as long as the thread that listens lives.
// The system answers for it, however busy that thread is, and from any network namespace.
import { renameSync, symlinkSync, unlinkSync, writeFileSync } from "node:fs";
import { connect, createServer, type Server } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { codeOf } from "./errors.ts";

/** A longer socket path is cut short without a word: at 103 bytes on macOS, and 107 on Linux. */
const MAX_SOCKET_PATH_BYTES = 100;

/** Runs `use` with an address for the socket `name` in a folder, however long the folder's path. */
async function withAddress<T>(
  folder: string,
  name: string,
  use: (address: string) => Promise<T>,
): Promise<T> {
  if (process.platform === "win32") return await use(`\\\\.\\pipe\\coppice-${name}`);
  const path = join(folder, name);
  if (fits(path)) return await use(path);
  const detour = makeDetour(folder, name);
  try {
    return await use(join(detour, name));
  } finally {
    unlinkSync(detour);
  }
}

/** A link to a folder, by which the path of `name` is short enough. Its errors have no `code`. */
function makeDetour(folder: string, name: string): string {
  const linkName = `c${crypto.randomUUID().slice(0, 8)}`;
  try {
    const parent = fits(join(tmpdir(), linkName, name)) ? tmpdir() : "/tmp";
    const link = join(parent, linkName);
    symlinkSync(folder, link);
    return link;
  } catch (cause) {
    const problem = "its path is too long for a socket, and no link to it could be made";
    throw new Error(`Cannot claim ${folder}: ${problem}.`, { cause });
  }
}

function fits(path: string): boolean {
  return new TextEncoder().encode(path).length <= MAX_SOCKET_PATH_BYTES;
}

function listen(path: string): Promise<Server> {
  return new Promise((resolve, reject) => {
    const server = createServer((socket) => socket.destroy()).on("error", reject);
    server.listen({ path, exclusive: true }, () => resolve(server.unref()));
  });
}

/** Listens on a socket that appears as `name` only once it answers. Returns how to stop. */
export async function listenAs(folder: string, name: string): Promise<() => void> {
  const isPipe = process.platform === "win32";
  const draft = isPipe ? name : `${name}.new`;
  const server = await withAddress(folder, draft, listen);
  try {
    if (isPipe) writeFileSync(join(folder, name), "");
    else renameSync(join(folder, draft), join(folder, name));
  } catch (error) {
    server.close();
    throw error;
  }
  return () => void server.close();
}

/** `"unknown"` if this process may not connect to it. */
export type Liveness = "live" | "dead" | "unknown";

/** Whether anyone listens on the socket `name`. */
export async function probeSocket(folder: string, name: string): Promise<Liveness> {
  try {
    await withAddress(folder, name, connectOnce);
    return "live";
  } catch (error) {
    const code = codeOf(error) ?? "";
    if (["ECONNREFUSED", "ENOENT", "ENOTSOCK"].includes(code)) return "dead";
    return ["EAGAIN", "ECONNRESET"].includes(code) ? "live" : "unknown";
  }
}

function connectOnce(path: string): Promise<void> {
  return new Promise((resolve, reject) => {
    const socket = connect({ path }, () => {
      socket.destroy();
      resolve();
    });
    socket.on("error", reject);
  });
}
