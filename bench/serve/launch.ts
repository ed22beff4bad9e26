// Starts `deno serve --parallel` on loopback.
import { fileURLToPath } from "node:url";
import { setTimeout as sleep } from "node:timers/promises";

const START_TIMEOUT_MS = 60_000;
const STOP_TIMEOUT_MS = 20_000;

export interface Server {
  readonly url: string;
  /** Sends SIGTERM, and resolves to whether the server then ended cleanly by itself. */
  stop(): Promise<boolean>;
}

/** Given port 0, each worker would listen on a port of its own. */
function freePort(): number {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  return listener.addr.port;
}

/** Resolves once `/metrics` answers. */
export async function serveInParallel(
  module: URL,
  workers: number,
  { flags = [], args = [] }: { flags?: string[]; args?: string[] } = {},
): Promise<Server> {
  const port = freePort();
  const url = `http://127.0.0.1:${port}`;
  const child = new Deno.Command(Deno.execPath(), {
    args: [
      "serve",
      "--quiet",
      "--parallel",
      "--host=127.0.0.1",
      `--port=${port}`,
      ...flags,
      fileURLToPath(module),
      ...args,
    ],
    env: { DENO_JOBS: String(workers) },
    stdout: "null",
    stderr: "piped",
  }).spawn();
  const errors = new Response(child.stderr).text();
  let hasEnded = false;
  const ended = child.status.then(() => hasEnded = true);
  async function stop(): Promise<boolean> {
    if (!hasEnded) child.kill();
    const timer = setTimeout(() => child.kill("SIGKILL"), STOP_TIMEOUT_MS);
    await Promise.all([ended, errors]);
    clearTimeout(timer);
    return (await child.status).success;
  }
  for (
    const deadline = Date.now() + START_TIMEOUT_MS;
    !hasEnded && Date.now() < deadline;
    await sleep(50)
  ) {
    if (await fetch(`${url}/metrics`).then((answer) => answer.text(), () => "")) {
      return { url, stop };
    }
  }
  await stop();
  throw new Error(`The server did not start: ${await errors}`);
}
