// Opens a page in Chromium, from a server on loopback to which the page then posts its outcome.
import { join } from "node:path";
import process from "node:process";
import { Problem } from "../tools/checks.ts";
import { run, verdictOf } from "./command.ts";
import { site } from "./site.ts";
import { type Path, type Workspace, writeFile } from "./workspace.ts";

const ISOLATION = {
  "cross-origin-opener-policy": "same-origin",
  "cross-origin-embedder-policy": "require-corp",
};

const FLAGS = [
  ...["--headless", "--disable-gpu", "--disable-dev-shm-usage", "--no-first-run"],
  // It needs no network but the page's.
  ...["--disable-quic", "--disable-background-networking", "--disable-component-update"],
  ...["--disable-sync", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"],
  // Chromium does not start as root with its sandbox.
  ...process.getuid?.() === 0 ? ["--no-sandbox"] : [],
];

const pageOf = (script: string, isIsolated: boolean): string =>
  `<!doctype html><script type="module">
    import("./${script}").then(({ main }) => main(${isIsolated}))
      .then((note) => "OK " + note, (error) => error.stack ?? String(error))
      .then((body) => fetch("/", { method: "POST", body }));
  </script>`;

async function visit(workspace: Workspace, script: string, isIsolated: boolean): Promise<string> {
  const folder = await site(workspace);
  const posted = new AbortController();
  const reply = (body: string, type: string) =>
    new Response(body, { headers: { "content-type": type, ...isIsolated ? ISOLATION : {} } });
  async function answer(request: Request): Promise<Response> {
    const { pathname } = new URL(request.url);
    if (request.method === "POST") posted.abort(await request.text());
    if (!pathname.endsWith(".js")) return reply(pageOf(script, isIsolated), "text/html");
    return reply(await Deno.readTextFile(join(folder, pathname)), "text/javascript");
  }
  await using server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, answer);
  const profile = await workspace.folder(`profile-${server.addr.port}`);
  const output = await run(profile, [
    process.env.CHROMIUM ?? "chromium",
    ...FLAGS,
    `--user-data-dir=${profile}`,
    `http://127.0.0.1:${server.addr.port}/`,
  ], posted.signal);
  if (!posted.signal.aborted) throw new Problem(`Chromium ended before the page did:\n${output}`);
  return verdictOf(posted.signal.reason);
}

/** Puts the scenario of tests/sharing/threads on the site. Its worker's Node imports get empty stand-ins. */
async function addWatchScenario(workspace: Workspace): Promise<void> {
  const folder = await site(workspace);
  const tests = join(await workspace.clone(), "tests/sharing/threads");
  writeFile(join(folder, "none.js"), "export const parentPort = null; export default {};");
  await run(folder, [
    await workspace.tool("esbuild"),
    ...["scenario.ts", "victim.ts"].map((name) => join(tests, name)),
    ...["process", "worker_threads"].map((name) => `--alias:node:${name}=./none.js`),
    ...["--bundle", "--format=esm", "--outdir=."],
  ]);
}

export const browser: Path = (workspace) => ({
  "an isolated page": () => visit(workspace, "page.js", true),
  "a page that is not isolated": () => visit(workspace, "page.js", false),
  "workers that are recovered with no call": () => visit(workspace, "recovery.js", true),
  "a watch on workers that die": () =>
    addWatchScenario(workspace).then(() => visit(workspace, "watch.js", true)),
});
