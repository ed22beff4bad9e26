// The CommonJS build, for a `require` that cannot load ES modules: Jest's, and that of older Nodes.
import { mkdirSync, readdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { type OutputChunk, type Plugin, rollup } from "rollup";
import config from "../../deno.json" with { type: "json" };
import { Problem } from "../checks.ts";
import { moduleNames } from "./manifest.ts";
import { ROOT, run } from "../run.ts";

/** These dependencies have only ES modules, so the build holds a copy of what it uses of them. */
const INLINED = ["cborg", "hysnappy"] as const;
/** The store's thread loads this by its own URL, and knows by the name that it is not bundled. */
const THREAD_MODULE = "src/storage/store/background/thread_main";

function folderOf(name: typeof INLINED[number]): string {
  const specifier = config.imports[name];
  const { npmPackages } = JSON.parse(run(ROOT, Deno.execPath(), ["info", "--json", specifier]));
  return npmPackages[specifier.slice("npm:".length)].localPath;
}

/** Finds the inlined packages' modules. Every other package is left to `require`. */
function inline(folders: Map<string, string>): Plugin {
  return {
    name: "inline",
    resolveId(specifier, importer) {
      if (importer === undefined || specifier.startsWith(".")) return null;
      const [name] = specifier.split("/");
      const folder = folders.get(name);
      if (folder === undefined) return false;
      const { exports, main } = JSON.parse(readFileSync(join(folder, "package.json"), "utf8"));
      return join(folder, exports?.[specifier.replace(name, ".")].import ?? main);
    },
  };
}

/** Keeps the thread's module in a file of its own, which knows its URL. */
function threadModule(lib: string): Plugin {
  const fileName = `${THREAD_MODULE}.js`;
  return {
    name: "thread-module",
    buildStart() {
      const id = join(lib, fileName);
      this.emitFile({ type: "chunk", id, fileName, preserveSignature: "allow-extension" });
    },
    resolveImportMeta(property, { chunkId }) {
      if (property === "url" && chunkId === fileName) {
        return 'require("node:url").pathToFileURL(__filename).href';
      }
      throw new Problem(`CommonJS has nothing for import.meta.${property} in ${chunkId}.`);
    },
  };
}

async function convert(lib: string, cjs: string, plugins: Plugin[]): Promise<OutputChunk[]> {
  const names = moduleNames(config);
  const build = await rollup({
    input: Object.fromEntries(names.map((name) => [name, join(lib, `${name}.js`)])),
    plugins,
    onwarn({ code, message }) {
      if (code !== "CIRCULAR_DEPENDENCY") throw new Problem(message);
    },
  });
  const { output } = await build.write({
    dir: cjs,
    format: "cjs",
    exports: "named",
    generatedCode: "es2015",
    chunkFileNames: "chunks/[name].js",
    minifyInternalExports: false,
    hoistTransitiveImports: false,
    // Jest's sandbox has no `import()`.
    dynamicImportInCjs: false,
  });
  return output.filter((file) => file.type === "chunk");
}

/** Leaves one set of declarations for both builds, or a class would be two types. */
function moveDeclarations(lib: string, cjs: string): void {
  const paths = readdirSync(lib, { recursive: true, encoding: "utf8" });
  for (const path of paths.filter((path) => path.endsWith(".d.ts"))) {
    mkdirSync(dirname(join(cjs, path)), { recursive: true });
    renameSync(join(lib, path), join(cjs, path));
  }
  for (const name of moduleNames(config)) {
    writeFileSync(join(lib, `${name}.d.ts`), `export * from "../cjs/${name}.js";\n`);
  }
}

/** Fills `cjs` from the ES modules in `lib`, which is beside it. */
export async function buildCommonJs(lib: string, cjs: string): Promise<void> {
  const folders = new Map(INLINED.map((name) => [name, folderOf(name)]));
  const chunks = await convert(lib, cjs, [inline(folders), threadModule(lib)]);
  for (const name of moduleNames(config)) {
    const { exports } = chunks.find(({ fileName }) => fileName === `${name}.js`)!;
    const wrapper = `export { ${exports.join(", ")} } from "./${name}.js";\n`;
    writeFileSync(join(cjs, `${name}.mjs`), wrapper);
  }
  moveDeclarations(lib, cjs);
  const licenses = [...folders].map(([name, folder]) =>
    `This folder holds code of ${name}:\n\n${readFileSync(join(folder, "LICENSE"), "utf8")}`
  );
  writeFileSync(join(cjs, "LICENSES.txt"), licenses.join("\n\n"));
  writeFileSync(join(cjs, "package.json"), '{ "type": "commonjs", "sideEffects": false }\n');
}
