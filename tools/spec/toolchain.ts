// Finds Java and the pinned TLC.
import { spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync, mkdirSync, readFileSync, renameSync, statSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { dirname, join } from "node:path";
import { Problem } from "../checks.ts";

const DOWNLOAD_TIMEOUT_MS = 120_000;

export interface Release {
  readonly url: string;
  readonly sha256: string;
}

export const TLA2TOOLS: Release = {
  url: "https://github.com/tlaplus/tlaplus/releases/download/v1.7.4/tla2tools.jar",
  sha256: "936a262061c914694dfd669a543be24573c45d5aa0ff20a8b96b23d01e050e88",
};

type Environment = Record<string, string | undefined>;

/** The command that runs Java: JAVA_HOME's, or else the one on the PATH. */
export function findJava(env: Environment): string {
  const candidates = env.JAVA_HOME ? [join(env.JAVA_HOME, "bin", "java"), "java"] : ["java"];
  const java = candidates.find((path) => spawnSync(path, ["-version"], { env }).status === 0);
  if (java !== undefined) return java;
  throw new Problem(
    "The specs were NOT RUN: TLC needs Java. Install Java 17 or later, and put it on the PATH or " +
      "set JAVA_HOME.",
  );
}

/** The path of the jar: TLA2TOOLS_JAR, or the cached one, downloaded if need be unless CI is set. */
export async function findJar(env: Environment, release: Release = TLA2TOOLS): Promise<string> {
  const cache = env.XDG_CACHE_HOME || join(homedir(), ".cache");
  const path = env.TLA2TOOLS_JAR || join(cache, "coppice", "tla2tools-1.7.4.jar");
  const refuse = (cause: string) =>
    new Problem(
      `The specs were NOT RUN: ${cause}. Save ${release.url} as ${path}, or set TLA2TOOLS_JAR to ` +
        "a copy of it.",
    );
  const checkHash = (what: string, bytes: Uint8Array) => {
    const hash = createHash("sha256").update(bytes).digest("hex");
    if (hash !== release.sha256) throw refuse(`${what} has SHA-256 ${hash}, not ${release.sha256}`);
  };
  if (existsSync(path) && statSync(path).isFile()) {
    checkHash(path, readFileSync(path));
    return path;
  }
  if (env.TLA2TOOLS_JAR) throw refuse("TLA2TOOLS_JAR names no file");
  if (env.CI) throw refuse("there is no TLC jar, and CI never downloads it");
  console.log(`Downloading ${release.url}`);
  const bytes = await download(release.url).catch((error) => {
    throw refuse(`the TLC jar could not be downloaded (${error.message})`);
  });
  checkHash("the download", bytes);
  mkdirSync(dirname(path), { recursive: true });
  // Renamed into place, so that a run that is cut short leaves no half of a jar.
  const partial = `${path}.${crypto.randomUUID()}`;
  writeFileSync(partial, bytes);
  renameSync(partial, path);
  return path;
}

async function download(url: string): Promise<Uint8Array> {
  const response = await fetch(url, { signal: AbortSignal.timeout(DOWNLOAD_TIMEOUT_MS) });
  const bytes = new Uint8Array(await response.arrayBuffer());
  if (!response.ok) throw new Error(`status ${response.status}`);
  return bytes;
}
