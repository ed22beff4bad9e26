import { assert, assertEquals, assertStringIncludes } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { serveInParallel } from "../../bench/serve/launch.ts";

const WORKERS = 3;
/** Only Linux spreads the connections to one port over all its listeners. */
const onLinux = Deno.build.os === "linux" ? it : it.skip;

describe("the deno serve --parallel example", () => {
  onLinux(
    "renders a page once for all its workers, with no permissions, and stops when told to",
    async () => {
      const main = new URL("../../examples/serve-parallel/main.ts", import.meta.url);
      const { url, stop } = await serveInParallel(main, WORKERS);
      const workers = new Set(), pages = new Set();
      async function ask(): Promise<void> {
        const response = await fetch(`${url}/oak`, { headers: { connection: "close" } });
        workers.add(response.headers.get("x-served-by"));
        pages.add(await response.text());
      }
      try {
        for (
          const deadline = Date.now() + 30_000;
          workers.size < WORKERS && Date.now() < deadline;
        ) {
          await Promise.all(Array.from({ length: 16 }, ask));
        }
        assertEquals([workers.size, pages.size], [WORKERS, 1]);
        assertStringIncludes(
          await (await fetch(`${url}/metrics`)).text(),
          'coppice_entries{name="pages"} 1\n',
        );
        assert(await stop(), "SIGTERM did not end the server");
      } finally {
        await stop();
      }
    },
  );
});
