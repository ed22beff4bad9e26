import { assert, assertEquals, assertRejects } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import {
  brotliCompressSync,
  brotliDecompressSync,
  deflateSync,
  gunzipSync,
  gzipSync,
  inflateSync,
} from "node:zlib";
import { cacheInFrontOf } from "../../examples/edge-cache/cache.ts";

type Ask = (path: string, init?: RequestInit) => Promise<Response>;

/** An origin that numbers its answers, and takes their headers and status from the query. */
async function withEdge(body: (ask: Ask, stop: () => Promise<void>) => Promise<void>) {
  let answers = 0;
  const origin = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, async (request) => {
    const { status = "200", ...headers } = Object.fromEntries(new URL(request.url).searchParams);
    const text = `${++answers}${await request.text()}`;
    await sleep(10);
    return new Response(text, { status: Number(status), headers });
  });
  const edge = cacheInFrontOf(`http://127.0.0.1:${origin.addr.port}`);
  try {
    await body(
      (path, init) => edge(new Request(`http://127.0.0.1${path}`, init)),
      () => origin.shutdown(),
    );
  } finally {
    await origin.shutdown();
  }
}

const textOf = async (response: Promise<Response>) => (await response).text();
const FOR_A_DAY = "/?cache-control=max-age=86400";

describe("the edge cache example", () => {
  it("loads a page once for many requests, and keeps its headers", () =>
    withEdge(async (ask) => {
      const path = `${FOR_A_DAY}&etag=v1&age=100`;
      const texts = await Promise.all(Array.from({ length: 20 }, () => textOf(ask(path))));
      assertEquals(texts, Array(20).fill("1"));
      const again = await ask(path);
      assertEquals([await again.text(), again.headers.get("etag")], ["1", "v1"]);
      assert(Number(again.headers.get("age")) >= 100);
    }));

  it("loads it again once the origin's lifetime for it has passed", () =>
    withEdge(async (ask) => {
      const path = `${FOR_A_DAY},s-maxage=1`;
      assertEquals(await textOf(ask(path)), "1");
      await sleep(1100);
      assertEquals(await textOf(ask(path)), "2");
    }));

  it("never gives one visitor's page to another", () =>
    withEdge(async (ask) => {
      const marks = [
        ",private",
        ",no-store",
        "&set-cookie=a",
        "&vary=origin",
        "&status=500",
        "&age=86400",
      ];
      for (const path of ["/", ...marks.map((mark) => FOR_A_DAY + mark)]) {
        const texts = await Promise.all([1, 2, 3].map(() => textOf(ask(path))));
        assertEquals(new Set(texts).size, 3, path);
      }
    }));

  it("passes on posts, and requests with credentials", () =>
    withEdge(async (ask) => {
      const texts = [], posts = { method: "POST", body: " posted" };
      for (
        const init of [
          {},
          posts,
          { headers: { cookie: "a" } },
          { headers: { authorization: "b" } },
          {},
        ]
      ) {
        texts.push(await textOf(ask(FOR_A_DAY, init as RequestInit)));
      }
      assertEquals(texts, ["1", "2 posted", "3", "4", "1"]);
    }));

  it("serves what it has while the origin is down", () =>
    withEdge(async (ask, stop) => {
      await textOf(ask(FOR_A_DAY));
      await stop();
      assertEquals(await textOf(ask(FOR_A_DAY)), "1");
      await assertRejects(() => ask("/other"), TypeError);
    }));

  it("serves a stale page while the origin is down, unless the page forbids that", () =>
    withEdge(async (ask, stop) => {
      const path = "/?cache-control=max-age=1";
      await textOf(ask(path));
      await textOf(ask(`${path},must-revalidate`));
      await Promise.all([stop(), sleep(1100)]);
      assertEquals(await textOf(ask(path)), "1");
      await assertRejects(() => ask(`${path},must-revalidate`), TypeError);
    }));
});

const PAGE = "An oak, an ash and a hazel. ".repeat(100);
const CODINGS = {
  gzip: { pack: gzipSync, unpack: gunzipSync },
  br: { pack: brotliCompressSync, unpack: brotliDecompressSync },
  deflate: { pack: deflateSync, unpack: inflateSync },
};
type Coding = keyof typeof CODINGS;

function packedPage(coding: Coding, control: string, isChunked: boolean): Response {
  const bytes = new Uint8Array(CODINGS[coding].pack(PAGE));
  const headers = new Headers({
    "content-encoding": coding,
    "cache-control": control,
    connection: "x-hop",
    "keep-alive": "timeout=5",
    "x-hop": "1",
  });
  if (!isChunked) headers.set("content-length", String(bytes.length));
  return new Response(isChunked ? ReadableStream.from([bytes]) : bytes, { headers });
}

/** Reads a response by its headers, as a client would, twice: a miss, and perhaps a hit. */
async function assertServesPage(origin: string, what: string): Promise<void> {
  const edge = cacheInFrontOf(origin);
  for (const _ of ["first", "again"]) {
    const response = await edge(new Request("http://127.0.0.1/"));
    const { headers } = response;
    const bytes = new Uint8Array(await response.arrayBuffer());
    const coding = headers.get("content-encoding") as Coding | null;
    const body = coding === null ? bytes : CODINGS[coding].unpack(bytes);
    assertEquals(new TextDecoder().decode(body), PAGE, what);
    assertEquals(Number(headers.get("content-length") ?? bytes.length), bytes.length, what);
    const hopHeaders = ["connection", "keep-alive", "transfer-encoding", "x-hop"];
    assertEquals(hopHeaders.filter((name) => headers.has(name)), [], what);
  }
}

describe("the edge cache example, before an origin that compresses,", () => {
  const cases = (Object.keys(CODINGS) as Coding[]).flatMap((coding) =>
    ["max-age=60", "no-store"].flatMap((control) =>
      [false, true].map((isChunked) => [coding, control, isChunked] as const)
    )
  );

  it("serves headers that are true of the body", async () => {
    for (const each of cases) {
      const origin = createServer(async (_, answer) => {
        const page = packedPage(...each);
        answer.writeHead(200, Object.fromEntries(page.headers));
        answer.end(new Uint8Array(await page.arrayBuffer()));
      });
      await once(origin.listen(0, "127.0.0.1"), "listening");
      try {
        const { port } = origin.address() as AddressInfo;
        await assertServesPage(`http://127.0.0.1:${port}`, each.join());
      } finally {
        origin.closeAllConnections();
        await once(origin.close(), "close");
      }
    }
  });

  it("does so too where fetch unpacks nothing", async () => {
    const realFetch = globalThis.fetch;
    try {
      for (const each of cases) {
        const [coding, _, isChunked] = each;
        // Only its length tells Brotli from plain bytes, and such a runtime does not ask for it.
        if (coding === "br" && isChunked) continue;
        globalThis.fetch = () => Promise.resolve(packedPage(...each));
        await assertServesPage("http://127.0.0.1", each.join());
      }
    } finally {
      globalThis.fetch = realFetch;
    }
  });
});
