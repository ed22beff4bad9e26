import { assert, assertEquals, assertRejects } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { createHash } from "node:crypto";
import { once } from "node:events";
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { findJar, type Release } from "../../tools/spec/toolchain.ts";

const JAR = "the bytes of a jar";

interface Scene {
  cache: string;
  requests: string[];
  release(path: string): Release;
}

/** An empty cache, and a server on loopback that has a right jar, a wrong one and no other. */
async function inScene(body: (scene: Scene) => Promise<void>): Promise<void> {
  const cache = mkdtempSync(join(tmpdir(), "coppice-")), requests: string[] = [];
  const server = createServer(({ url = "" }, response) => {
    requests.push(url);
    const text = { "/right": JAR, "/wrong": "other bytes" }[url];
    response.writeHead(text ? 200 : 404, { connection: "close" }).end(text);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const release = (path: string) => ({
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}${path}`,
    sha256: createHash("sha256").update(JAR).digest("hex"),
  });
  try {
    await body({ cache, requests, release });
  } finally {
    await once(server.close(), "close");
    rmSync(cache, { recursive: true });
  }
}

describe("the search for TLC", () => {
  it("downloads the jar once, and checks its hash on every use", () =>
    inScene(async ({ cache, requests, release }) => {
      const find = () => findJar({ XDG_CACHE_HOME: cache }, release("/right"));
      const path = await find();
      assertEquals(
        [path, await find()],
        Array(2).fill(join(cache, "coppice", "tla2tools-1.7.4.jar")),
      );
      assertEquals([readFileSync(path, "utf8"), requests], [JAR, ["/right"]]);
      writeFileSync(path, "damaged");
      await assertRejects(find, Error, `${path} has SHA-256`);
    }));

  it("keeps nothing of a download that fails or has the wrong hash", () =>
    inScene(async ({ cache, release }) => {
      const env = { XDG_CACHE_HOME: cache };
      await assertRejects(() => findJar(env, release("/wrong")), Error, "the download has SHA-256");
      await assertRejects(() => findJar(env, release("/absent")), Error, "(status 404). Save http");
      assertEquals(readdirSync(cache), []);
    }));

  it("never downloads in CI, or in place of the jar that was named", () =>
    inScene(async ({ cache, requests, release }) => {
      const named = join(cache, "mine.jar");
      const find = (env: object) => findJar({ XDG_CACHE_HOME: cache, ...env }, release("/right"));
      await assertRejects(() => find({ CI: "true" }), Error, "NOT RUN: there is no TLC jar");
      await assertRejects(() => find({ TLA2TOOLS_JAR: named }), Error, "names no file");
      writeFileSync(named, JAR);
      assert(await find({ TLA2TOOLS_JAR: named, CI: "true" }) === named);
      assertEquals(requests, []);
    }));
});
