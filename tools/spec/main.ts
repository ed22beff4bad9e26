// `deno task spec [module…] [--deep] [--update] [--only NAME]`: checks the specs with TLC.
import { resolve } from "node:path";
import process from "node:process";
import { pathToFileURL } from "node:url";
import { parseArgs } from "node:util";
import { findModules, inLanes, Problem, runChecks, sampleOf } from "../checks.ts";
import { SpecModule } from "./module.ts";
import type { Broken, Plan } from "./plan.ts";
import { findJar, findJava } from "./toolchain.ts";

const USAGE = `Usage: deno task spec [module…] [options]

  --deep        Run the larger models, in place of the default ones.
  --update      Rewrite results.json and the kept behaviours, if every check passes.
                With --deep, record each model that passes in deep.json.
  --only NAME   Run only the models and broken variants whose names hold NAME, and show their steps.
  --variants N  Run every model, but only N of each module's broken variants, chosen by --seed TEXT.
  --folder DIR  Look for modules there, in place of spec/.`;

for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => process.exit(2));

/** Those whose counterexample is kept always run, since the committed one is compared with it. */
function someVariants({ broken }: Plan, count: number, seed: string): Broken[] {
  const sample = sampleOf(broken, ({ name }) => name, count, seed);
  return broken.filter((variant) => variant.keepAs !== undefined || sample.includes(variant));
}

function mostVariants(text: string | undefined, update: boolean): number | undefined {
  if (text === undefined) return undefined;
  if (update) throw new Problem("--update needs every variant to be run: leave out --variants.");
  if (/^\d+$/.test(text)) return Number(text);
  throw new Problem(`--variants must be a whole number: got "${text}".`);
}

await runChecks(async (tally) => {
  const { positionals, values: { deep, update, only, variants, seed, folder, help } } = parseArgs({
    allowPositionals: true,
    options: {
      deep: { type: "boolean", default: false },
      update: { type: "boolean", default: false },
      only: { type: "string" },
      variants: { type: "string" },
      seed: { type: "string", default: "" },
      folder: { type: "string" },
      help: { type: "boolean", short: "h" },
    },
  });
  if (help || update && !deep && only !== undefined) {
    console.log(USAGE);
    process.exit(help ? 0 : 2);
  }
  const most = mostVariants(variants, update);
  const variantsOf = (plan: Plan) =>
    most === undefined ? plan.broken : someVariants(plan, most, seed);
  const root = folder ? pathToFileURL(`${folder}/`) : new URL("../../spec/", import.meta.url);
  const homes = findModules(root, "models.ts", positionals);
  const tlc = { java: findJava(process.env), jar: resolve(await findJar(process.env)) };
  const modules = await Promise.all([...homes].map(async ([name, home]) => {
    const { default: plan } = await import(new URL("models.ts", home).href);
    return new SpecModule(name, home, plan, tlc);
  }));

  // The models go first, because they are the long ones.
  const jobs = [
    ...modules.flatMap((module) =>
      module.plan.models.filter((model) => (model.deep ?? false) === deep)
        .map((model) => ({
          module,
          name: model.config,
          run: () => module.checkModel(model, update),
        }))
    ),
    ...modules.flatMap((module) =>
      (deep ? [] : variantsOf(module.plan)).map((broken) => {
        return { module, name: broken.name, run: () => module.checkBroken(broken, !!only) };
      })
    ),
  ].filter(({ name }) => name.includes(only ?? ""));
  const failed = new Set<SpecModule>();
  console.log(`Running TLC ${jobs.length} times, on ${[...homes.keys()].join(", ")}.`);
  await inLanes(jobs, async ({ module, name, run }) => {
    if (!await tally.check(`${module.name}: ${name}`, run)) failed.add(module);
  }, deep ? 1 : undefined);

  if (deep || only !== undefined) return;
  for (const module of modules.filter((module) => !failed.has(module))) {
    if (!await tally.check(`${module.name}: coverage`, () => module.checkComplete())) continue;
    await tally.check(`${module.name}: results`, () => module.checkRecord(update));
    if (!module.plan.models.some((model) => model.deep)) continue;
    console.log(`note  ${module.name}: deep results: ${module.deepResults.summary()}`);
  }
});
