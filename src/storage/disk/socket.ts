// A beacon is a local socket that answers for exactly as long as its process lives. It does the
// work of a file lock on runtimes that have none.
import {
  mkdtempSync,
  renameSync,
  rmdirSync,
  symlinkSync,
  unlinkSync,
  writeFileSync,
} from "node:fs";
import { connect, createServer, type Server } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";

/** A longer socket path is cut short without a word: at 103 bytes on macOS, and 107 on Linux. */
const MAX_SOCKET_PATH_BYTES = 100;

/** The `code` of an error from the file system or the network. */
export function codeOf(error: unknown): string | undefined {
  return (error as { code?: string } | undefined)?.code;
}

/** Runs `use` with an address for the socket `name` in a folder, however long the folder's path. */
async function withAddress<T>(
  folder: string,
  name: string,
  use: (address: string) => Promise<T>,
): Promise<T> {
  if (process.platform === "win32") return await use(`\\\\.\\pipe\\coppice-${name}`);
  const path = join(folder, name);
  if (new TextEncoder().encode(path).length <= MAX_SOCKET_PATH_BYTES) return await use(path);
  const detour = mkdtempSync(join(tmpdir(), "c"));
  const link = join(detour, "f");
  symlinkSync(folder, link);
  try {
    return await use(join(link, name));
  } finally {
    unlinkSync(link);
    rmdirSync(detour);
  }
}

function listen(path: string): Promise<Server> {
  return new Promise((resolve, reject) => {
    const server = createServer((socket) => socket.destroy()).on("error", reject);
    server.listen({ path, exclusive: true }, () => resolve(server.unref()));
  });
}

/** Lights a beacon, which appears in the folder as `name` only once it answers. */
export async function lightBeacon(folder: string, name: string): Promise<() => void> {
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

/** Whether a beacon's process lives. The system answers for it, however busy it is. */
export function isLit(folder: string, name: string): Promise<boolean> {
  return withAddress(folder, name, (path) =>
    new Promise((resolve, reject) => {
      const socket = connect({ path }, () => {
        socket.destroy();
        resolve(true);
      });
      socket.on("error", (error) => {
        const code = codeOf(error) ?? "";
        if (["ECONNREFUSED", "ENOENT", "ENOTSOCK"].includes(code)) resolve(false);
        else if (["EAGAIN", "ECONNRESET"].includes(code)) resolve(true);
        else reject(error);
      });
    }));
}
