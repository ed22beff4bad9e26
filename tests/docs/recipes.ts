// Every program of the manual, where it runs, and its check. `deno task test` runs them from the
// source on Deno, and `deno task e2e` from an installed package on all of their runtimes.
import { runSamples, SAMPLES } from "./samples.ts";
import * as servers from "./servers.ts";
import { type Project, type Runtime, Trial } from "./trial.ts";

export type { Project, Runtime };

export const RECIPES_PAGE = "docs/recipes.md";

/** What they import or run, beside Coppice. */
export const PACKAGES = ["koffi@3.3.6", "piscina@5.4.0", "pm2@7.0.4", "keyv@6.1.0", "redis@6.4.0"];

interface Recipe {
  /** Its heading in the page of recipes, which must name the same runtimes. */
  heading?: string;
  runtimes: Runtime[];
  check(trial: Trial): Promise<void>;
}

const EVERYWHERE: Runtime[] = ["Node", "Bun", "Deno"];

/** A recipe that is a folder of examples/. */
function example(name: string, heading: string | undefined, runtimes: Runtime[], drive) {
  function check(trial: Trial): Promise<void> {
    trial.copyExample(name);
    return drive(trial);
  }
  return { [name]: { heading, runtimes, check } };
}

/** A recipe that stands only in the page. */
function inPage(heading: string): Recipe {
  const own = SAMPLES.filter((block) => block.page === RECIPES_PAGE && block.heading === heading);
  return { heading, runtimes: EVERYWHERE, check: (trial) => runSamples(trial, own) };
}

export const RECIPES: Record<string, Recipe> = {
  ...example("hello", undefined, ["Node", "Bun"], servers.hello),
  ...example("cluster", "`cluster` and PM2", ["Node", "Bun", "PM2"], servers.cluster),
  ...example("rate-limiter", "A rate limiter", EVERYWHERE, servers.rateLimiter),
  ...example("tagged-cache", "A response cache with tags", EVERYWHERE, servers.taggedCache),
  ...example("pool-server", "A Piscina pool", ["Node"], servers.poolServer),
  ...example("serve-parallel", "`deno serve --parallel`", ["Deno"], servers.serveParallel),
  ...example("edge-function", "An edge function", ["Deno", "workerd"], servers.edgeFunction),
  "record-index": inPage("A record with its index"),
  "from-lru-cache": inPage("Moving from lru-cache"),
  "samples": {
    runtimes: EVERYWHERE,
    check: (trial) => runSamples(trial, SAMPLES.filter(({ page }) => page !== RECIPES_PAGE)),
  },
};

/** Rejects, with all that the programs printed, unless `check` passes. */
export async function tryIn(project: Project, runtime: Runtime, check): Promise<void> {
  const trial = new Trial(runtime, project);
  try {
    await check(trial);
  } catch (cause) {
    throw new Error(`${cause.message}\n${trial.output.slice(-6000)}`, { cause });
  } finally {
    await trial.remove();
  }
}

export function checkRecipe(name: string, runtime: Runtime, project: Project): Promise<void> {
  return tryIn(project, runtime, RECIPES[name].check);
}
