// A backup is a copy of one manifest's files, taken after a checkpoint. Those hold whole memstores,
// and a transaction lies in one memstore, so the copy has no part of one, and needs no log.
//
// What must always hold: the copy gets its manifest last, by the store's own commit. Until then
// `open` refuses it, as it does any folder with a store's files and no manifest.
import { dirname, join } from "node:path";
import { type Claim, claimFolder } from "../../disk/claim.ts";
import { codeOf, errorWithCode } from "../../disk/errors.ts";
import { fenceFiles } from "../../disk/fence.ts";
import { type Files, realFiles, tidy } from "../../disk/files.ts";
import { isClaimFile } from "../../disk/marker.ts";
import { Folder, MANIFEST, pathOfFile } from "../files/folder.ts";
import { type AsyncFiles, copyFile, realAsyncFiles } from "./copy.ts";
import type { PinnedFiles } from "./pinned_files.ts";

/** What a backup needs of the world. Tests supply one that fails. */
export interface BackupHost {
  /** For the target. */
  readonly files: Files;
  /** Reads the store's files, and writes the target's. */
  readonly asyncFiles: AsyncFiles;
  claim(folder: string): Promise<Claim>;
}

const realHost: BackupHost = {
  files: realFiles,
  asyncFiles: realAsyncFiles,
  claim: (folder) => claimFolder(folder, "Store"),
};

/** `pin` makes the checkpoint, and opens the files that hold it. */
export async function backUp(
  target: string,
  pin: () => Promise<PinnedFiles>,
  host: BackupHost = realHost,
): Promise<void> {
  // Before the claim too, which would leave its lock file in a folder that is refused.
  checkEmpty(host.files, target);
  const claim = await host.claim(target);
  let source: PinnedFiles | undefined;
  try {
    const files = fenceFiles(host.files, claim.token);
    checkEmpty(files, claim.folder);
    source = await pin();
    await fill(new Folder(files, claim.folder, source.manifest), source, host.asyncFiles);
    syncAncestors(host.files, claim.folder);
  } finally {
    source?.close();
    claim.release();
  }
}

function checkEmpty(files: Files, folder: string): void {
  const name = namesIn(files, folder).find((name) => !isClaimFile(name));
  if (name === undefined) return;
  throw errorWithCode(
    "ENOTEMPTY",
    `Cannot back up to ${JSON.stringify(folder)}: it holds ${JSON.stringify(name)}. Use a new or ` +
      "empty folder.",
  );
}

function namesIn(files: Files, folder: string): string[] {
  try {
    return files.list(folder);
  } catch (error) {
    if (codeOf(error) === "ENOENT") return [];
    throw error;
  }
}

/** If it fails, it removes what it wrote, so that the folder can be used again. */
async function fill(target: Folder, source: PinnedFiles, asyncFiles: AsyncFiles): Promise<void> {
  const { files } = target;
  const written: string[] = [];
  try {
    for (const file of source.list) {
      const path = pathOfFile(target.path, file.record.number);
      const descriptor = files.open(path, "wx");
      written.push(path);
      try {
        await copyFile(asyncFiles, file, descriptor);
      } finally {
        tidy(() => files.close(descriptor));
      }
    }
    written.unshift(join(target.path, MANIFEST));
    target.commit({ files: source.manifest.files, log: undefined });
  } catch (error) {
    for (const path of written) tidy(() => files.remove(path));
    throw error;
  }
}

/** Any of them may be new. It stops at the first that is not ours to read. */
function syncAncestors(files: Files, folder: string): void {
  const parent = dirname(folder);
  if (parent === folder) return;
  tidy(() => {
    files.syncFolder(parent);
    syncAncestors(files, parent);
  });
}
