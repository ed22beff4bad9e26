// Claims a folder, says how that went, and stays until its input ends. Deno can stand in for other
// runtimes: with "waiting" it can only wait for a lock, as Deno 2.5, and with "lockless" it has none.
import process from "node:process";

const [folder, way] = process.argv.slice(2);
if (way !== "native") delete globalThis.Deno?.FsFile.prototype.tryLockSync;
if (way === "lockless") delete globalThis.Deno?.FsFile.prototype.lock;
const { claimFolder } = await import("../../../src/storage/disk/claim.ts");
console.log(await claimFolder(folder, "Store").then(() => "claimed", (error) => error.message));
process.stdin.resume();
