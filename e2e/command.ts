// Runs programs, so that none outlives its check.
import { spawn } from "node:child_process";
import { basename } from "node:path";
import process from "node:process";
import { Problem } from "../tools/checks.ts";

/** The kills or deaths that a long run asks for. */
const ROUNDS = Math.max(
  ...["KILLS", "DEATHS"].map((name) => Number(process.env[`COPPICE_${name}`]) || 0),
);
const LONGEST_TIMER_MS = 2 ** 31 - 1;
/** Far above any program's need: it only turns a hang into a failure. */
const TIMEOUT_MS = Math.min(300_000 + 10_000 * ROUNDS, LONGEST_TIMER_MS);
const SHOWN_CHARACTERS = 6000;

const running = new Set<() => void>();

/** Ends every program that is still running. */
export function stopAll(): void {
  for (const stop of running) stop();
}

/** Resolves to all that it printed. Rejects unless it exits with 0, or `until` aborts first. */
export function run(
  cwd: string,
  [program, ...args]: string[],
  until?: AbortSignal,
): Promise<string> {
  // A group of its own, since npm and Chromium start others.
  const child = spawn(program, args, {
    cwd,
    detached: true,
    stdio: ["ignore", "pipe", "pipe"],
    env: { ...process.env, NO_COLOR: "1" },
  });
  let output = "";
  for (const stream of [child.stdout, child.stderr]) {
    stream.setEncoding("utf8").on("data", (text) => output += text);
  }
  function stop(): void {
    try {
      process.kill(-child.pid!, "SIGKILL");
    } catch {
      // It has ended already.
    }
  }
  const timer = setTimeout(() => {
    output += `\nIt did not end in ${TIMEOUT_MS / 1000} s.`;
    stop();
  }, TIMEOUT_MS);
  running.add(stop);
  until?.addEventListener("abort", stop);
  return new Promise<string>((resolve, reject) => {
    child.on("error", ({ message }) => reject(new Problem(`Cannot run ${program}: ${message}`)));
    child.on("close", (code, signal) => {
      if (code === 0 || until?.aborted) return resolve(output);
      const command = [basename(program), ...args].join(" ");
      reject(
        new Problem(
          `\`${command}\` ended with ${code ?? signal}:\n${output.slice(-SHOWN_CHARACTERS)}`,
        ),
      );
    });
  }).finally(() => {
    clearTimeout(timer);
    running.delete(stop);
  });
}

/** The line that one of our programs prints last, once all its assertions have held. */
export function verdictOf(output: string): string {
  const verdict = /^OK (.*)$/m.exec(output);
  if (verdict === null) throw new Problem(`It ended before its last step:\n${output}`);
  return verdict[1];
}
