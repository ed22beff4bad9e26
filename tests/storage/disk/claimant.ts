// Claims a folder, says how that went, and stays until its input ends. With "beacon", Deno does
// without file locks, as the other runtimes must.
import process from "node:process";

const [folder, way] = process.argv.slice(2);
if (way === "beacon") delete globalThis.Deno?.FsFile.prototype.tryLockSync;
const { claimFolder } = await import("../../../src/storage/disk/claim.ts");
console.log(await claimFolder(folder, "Store").then(() => "claimed", (error) => error.message));
process.stdin.resume();
