// Reads a trace: a text file of one key a line, gzipped or not.
import { Buffer } from "node:buffer";
import { createReadStream } from "node:fs";
import { open } from "node:fs/promises";
import { pipeline } from "node:stream";
import { createGunzip } from "node:zlib";
import { UsageError } from "../harness/options.ts";

/** What one `Map` can number. */
const MAX_DISTINCT = 2 ** 24;
const MAX_LINE_LENGTH = 32_767;

/** The requests, with each distinct key as a number from 0. */
export interface Trace {
  readonly keys: Uint32Array;
  readonly distinct: number;
}

async function openBytes(path: string): Promise<AsyncIterable<Buffer>> {
  const file = await open(path);
  const start = Buffer.alloc(2);
  await file.read(start, 0, 2, 0).finally(() => file.close());
  const bytes = createReadStream(path);
  return start[0] === 0x1f && start[1] === 0x8b ? pipeline(bytes, createGunzip(), () => {}) : bytes;
}

/** Keys are only compared, so text with no mark of UTF-16 is read byte for byte, in any code page. */
async function* textOf(chunks: AsyncIterable<Buffer>): AsyncGenerator<string> {
  let decode: ((chunk: Buffer) => string) | undefined;
  for await (const chunk of chunks) {
    if (decode === undefined) {
      const encoding = { fffe: "utf-16le", feff: "utf-16be" }[chunk.toString("hex", 0, 2)];
      const decoder = encoding === undefined ? undefined : new TextDecoder(encoding);
      decode = (bytes) => decoder?.decode(bytes, { stream: true }) ?? bytes.toString("latin1");
    }
    yield decode(chunk);
  }
  yield "\n";
}

async function numberKeys(path: string): Promise<Trace> {
  const numbers = new Map<string, number>();
  let keys = new Uint32Array(1024);
  let count = 0;
  let rest = "";
  for await (const text of textOf(await openBytes(path))) {
    if (text.includes("\0")) {
      throw new Error("it is not text, or is UTF-16 with no byte-order mark");
    }
    const lines = (rest + text).split(/[\r\n]+/);
    rest = lines.pop()!;
    if (rest.length > MAX_LINE_LENGTH) throw new Error("a line is longer than any key");
    for (const line of lines) {
      // UTF-8's mark may start any line of files that were joined, and DOS ends a file with Ctrl-Z.
      // deno-lint-ignore no-control-regex
      const key = line.replace(/^(\xef\xbb\xbf)?[ \t]*|[ \t\x1a]+$/g, "");
      if (key === "") continue;
      if (!numbers.has(key)) {
        if (numbers.size === MAX_DISTINCT) throw new Error("it has over 2^24 distinct keys");
        numbers.set(key, numbers.size);
      }
      if (count === keys.length) {
        const full = keys;
        (keys = new Uint32Array(2 * count)).set(full);
      }
      keys[count++] = numbers.get(key)!;
    }
  }
  if (count === 0) throw new Error("it has no keys");
  if (count === numbers.size) throw new Error("no line comes twice, so cut it down to its keys");
  return { keys: keys.subarray(0, count), distinct: numbers.size };
}

/** Blank lines, and spaces around a key, are ignored. All else on a line is the key. */
export async function readTrace(path: string): Promise<Trace> {
  try {
    return await numberKeys(path);
  } catch (error) {
    throw new UsageError(
      `Cannot replay "${path}": ${(error as Error).message}.\n` +
        "A trace is text with one key on each line, gzipped or not.",
    );
  }
}
