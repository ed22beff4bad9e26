// `deno task pack`: builds the ES modules in dist/lib, CommonJS and the declarations in dist/cjs,
// and the npm tarball beside them.
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join, relative } from "node:path";
import process from "node:process";
import config from "../../deno.json" with { type: "json" };
import manifest from "../../package.json" with { type: "json" };
import { Problem } from "../checks.ts";
import { buildCommonJs } from "./commonjs.ts";
import { checkManifest, tarballName } from "./manifest.ts";
import { ROOT, run } from "../run.ts";

/** The classes have `[Symbol.dispose]`, which a project that targets ES2022 does not know. */
const DECLARATION_HEAD = '/// <reference lib="esnext.disposable" />\n';
const DOCUMENTS = ["README.md", "LICENSE"];

/** Leaves the modules in `package`, under `work`. */
function transpile(work: string): string {
  const flags = ["--allow-dirty", "--no-source-maps", "--output", join(work, "deno.tgz")];
  run(ROOT, Deno.execPath(), ["pack", ...flags]);
  run(work, "tar", ["-xzf", "deno.tgz"]);
  const built = join(work, "package");
  for (const name of ["package.json", "deno.json", ...DOCUMENTS]) {
    rmSync(join(built, name), { force: true });
  }
  for (const entry of Object.values(config.exports)) {
    const path = join(built, entry.replace(/\.ts$/, ".d.ts"));
    if (!existsSync(path)) {
      throw new Problem(
        `${entry} got no declarations: \`deno publish --dry-run\` names the slow type.`,
      );
    }
    writeFileSync(path, DECLARATION_HEAD + readFileSync(path, "utf8"));
  }
  return built;
}

async function pack(work: string): Promise<string> {
  checkManifest(config, manifest);
  const built = transpile(work);
  const dist = join(ROOT, "dist");
  const staged = join(work, "npm", "package");
  rmSync(dist, { recursive: true, force: true });
  cpSync(built, join(dist, "lib"), { recursive: true });
  await buildCommonJs(join(dist, "lib"), join(dist, "cjs"));
  mkdirSync(staged, { recursive: true });
  for (const name of ["dist", ...DOCUMENTS]) {
    cpSync(join(ROOT, name), join(staged, name), { recursive: true });
  }
  const shipped = { ...manifest, scripts: undefined };
  writeFileSync(join(staged, "package.json"), JSON.stringify(shipped, null, 2) + "\n");
  run(work, "tar", ["-czf", "npm.tgz", "-C", "npm", "package"]);
  const tarball = join(dist, tarballName(manifest));
  cpSync(join(work, "npm.tgz"), tarball);
  return tarball;
}

const work = mkdtempSync(join(tmpdir(), "coppice-pack-"));
try {
  console.log(relative(ROOT, await pack(work)));
} catch (error) {
  if (!(error instanceof Problem)) throw error;
  console.error(error.message);
  process.exitCode = 1;
} finally {
  rmSync(work, { recursive: true, force: true });
}
