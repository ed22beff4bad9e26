// A git revision as a contender: its source, driven by today's benchmarks.
import { spawnSync } from "node:child_process";
import { cpSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { fileURLToPath, pathToFileURL } from "node:url";
import { UsageError } from "./options.ts";

const ROOT = new URL("../../", import.meta.url);
/** What drives a revision comes from this checkout, so that both sides do the same work. */
const DRIVERS = ["bench", "tests/harness"];

const checkouts = new Map<string, URL>();

function checkOut(revision: string): URL {
  const folder = mkdtempSync(join(tmpdir(), "coppice-revision-"));
  process.on("exit", () => rmSync(folder, { recursive: true, force: true }));
  const archive = join(folder, "source.tar");
  const command = ["archive", "--output", archive, "--end-of-options", revision];
  const git = spawnSync("git", command, { cwd: fileURLToPath(ROOT), encoding: "utf8" });
  if (git.status !== 0) {
    const cause = git.error?.message ?? git.stderr.trim();
    throw new UsageError(`Cannot check out the revision "${revision}": ${cause}`);
  }
  const tar = spawnSync("tar", ["-xf", archive], { cwd: folder, encoding: "utf8" });
  if (tar.status !== 0) throw new Error(`tar failed: ${tar.error?.message ?? tar.stderr}`);
  for (const driver of DRIVERS) {
    rmSync(join(folder, driver), { recursive: true, force: true });
    cpSync(new URL(driver, ROOT), join(folder, driver), { recursive: true });
  }
  return pathToFileURL(`${folder}/`);
}

/** A copy of `module`, a file of the benchmarks, that imports Coppice as it was at `revision`. */
export function atRevision(module: URL, revision: string): URL {
  const root = checkouts.get(revision) ?? checkOut(revision);
  checkouts.set(revision, root);
  return new URL(module.href.slice(ROOT.href.length), root);
}
