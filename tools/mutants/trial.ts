// Tries one test on one mutant, and makes sure that a failure is the mutant's doing.
import { Problem } from "../checks.ts";
import type { Generated } from "./generated.ts";
import type { Reply } from "./run/runner.ts";
import { type Runner, RunnerEnded } from "./sandbox.ts";
import type { Test } from "./survey.ts";

/** A mutant hangs if its test takes this many times its usual steps, and this many more. */
const HANG_FACTOR = 10;
const HANG_STEPS = 200_000;
/** How the scheduler and the runner report that nothing will ever end. */
const NEVER_ENDS = /\b(Livelock|Deadlock):/;
/** No rule makes code that names what is not there, so this is a fault of the tool. */
const MALFORMED = /\bReferenceError\b|\$mutants/;

export interface Catch {
  readonly test: Test;
  readonly how: "failure" | "hang";
  readonly message: string;
}

export interface Trial {
  readonly test: Test;
  /** The steps in which the test passes with no mutant on. */
  readonly steps: number;
  /** The test is given up after this long. */
  readonly maxMs?: number;
}

export async function runTrial(
  runner: Runner,
  mutant: Generated,
  { test: { file, name }, steps, maxMs }: Trial,
): Promise<{ ms: number; caught?: Catch }> {
  const test = { file, name };
  const maxSteps = HANG_FACTOR * steps + HANG_STEPS;
  const broken = { ...test, mutant: mutant.id, maxSteps };
  const hasFailed = (reply: Reply) =>
    reply.isStopped ? reply.steps > maxSteps : reply.error !== undefined;
  try {
    const first = await runner.ask({ ...broken, maxMs });
    if (!hasFailed(first)) return { ms: first.ms };
    // Earlier tests in this process may have left damage. So without the mutant the test must get
    // twice as far, or to its end if it hung, and with it fail again. If not, it has one more
    // chance, in a new process.
    for (let chances = 2; chances > 0; chances--) {
      const isHang = toCatch(test, first).how === "hang";
      const control = await runner.ask({ ...test, maxSteps: isHang ? maxSteps : 2 * first.steps });
      const isSound = control.isStopped ? !isHang : control.error === undefined;
      const second = isSound ? await runner.ask(broken) : undefined;
      const caught = second && hasFailed(second) ? toCatch(test, second) : undefined;
      if (caught && (caught.how === "hang") === isHang) return { ms: first.ms, caught };
      runner.stop();
    }
    return { ms: first.ms };
  } catch (error) {
    if (!(error instanceof RunnerEnded && error.timedOut)) throw error;
    return { ms: 0, caught: { test, how: "hang", message: "It was killed for its silence." } };
  }
}

function toCatch(test: Test, { isStopped, error = "" }: Reply): Catch {
  if (isStopped) return { test, how: "hang", message: "It went past the bound on its steps." };
  if (MALFORMED.test(error)) throw new Problem(`the tool has made it badly: ${error}`);
  return { test, how: NEVER_ENDS.test(error) ? "hang" : "failure", message: error };
}
