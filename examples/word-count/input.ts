// Reads the file that the command line names, a piece at a time, so that its size does not matter.
import { isAbsolute, join } from "node:path";
import { parseArgs } from "node:util";
import { decode } from "./encoding.ts";
import { printable } from "./output.ts";
import { survey, SURVEY_BYTES } from "./survey.ts";
import { cutAtSpaces } from "./tokens.ts";

const CHUNK_BYTES = 256 * 1024;
const PROGRESS_MS = 1000;
const USAGE = "Usage: deno task demo [FILE] [--encoding=NAME]";

export interface Input {
  readonly name: string;
  /** `Infinity` for a pipe. */
  readonly sizeBytes: number;
  /** The text, cut between tokens. Several loops may share it: each piece goes to one of them. */
  readonly pieces: AsyncIterable<string>;
}

type Reader = Pick<Deno.FsFile, "read">;

/** Full chunks, although a pipe may give a few bytes at a time. Prints progress each second. */
async function* chunksOf(file: Reader, sizeBytes: number): AsyncGenerator<Uint8Array> {
  const megabytes = (bytes: number): string => `${Math.round(bytes / 1e6)} MB`;
  const total = sizeBytes === Infinity ? "" : ` of ${megabytes(sizeBytes)}`;
  const chunk = new Uint8Array(CHUNK_BYTES);
  for (let readBytes = 0, shownMs = performance.now();; readBytes += CHUNK_BYTES) {
    for (let filled = 0; filled < CHUNK_BYTES;) {
      const more = await file.read(chunk.subarray(filled));
      if (more === null) return yield chunk.subarray(0, filled);
      filled += more;
    }
    yield chunk;
    if (performance.now() - shownMs < PROGRESS_MS) continue;
    console.error(`Read ${megabytes(readBytes)}${total}…`);
    shownMs = performance.now();
  }
}

function cannotRead(name: string, error: unknown): Error {
  const cause = error instanceof Deno.errors.NotFound
    ? "there is no such file"
    : (error as Error).message.replace(/ \(os error .*/s, "");
  return new Error(`Cannot read ${name}: ${cause}.`);
}

/** `deno task` starts in the project's folder, and puts the one that it was run from in INIT_CWD. */
function locate(path: string): string {
  const { state } = Deno.permissions.querySync({ name: "env", variable: "INIT_CWD" });
  const folder = state === "granted" ? Deno.env.get("INIT_CWD") : undefined;
  return folder === undefined || isAbsolute(path) ? path : join(folder, path);
}

async function open(path: string): Promise<[Reader, number]> {
  if (path === "-" || path === "/dev/stdin") return [Deno.stdin, Infinity];
  const located = locate(path);
  const { isDirectory, isFile, size } = await Deno.stat(located);
  if (isDirectory) throw new Error("it is a directory");
  return [await Deno.open(located), isFile ? size : Infinity];
}

function parse(args: string[]): { path?: string; encoding?: string } {
  if (args.includes("--help") || args.includes("-h")) {
    console.log(USAGE);
    Deno.exit();
  }
  try {
    const options = { encoding: { type: "string" } } as const;
    const { positionals, values } = parseArgs({ args, options, allowPositionals: true });
    if (positionals.length > 1) throw new Error("Give just one file");
    const encoding = values.encoding && new TextDecoder(values.encoding).encoding;
    return { path: positionals[0], encoding };
  } catch (error) {
    throw new Error(`${(error as Error).message.split(/\.( |$)/)[0]}. ${USAGE}`);
  }
}

/** Opens the file that the arguments name or, without one, a generated text. */
export async function openInput(args: string[]): Promise<Input> {
  const { path, encoding } = parse(args[0] === "--" ? args.slice(1) : args);
  if (path === undefined) {
    return { name: "a generated woodland survey", sizeBytes: SURVEY_BYTES, pieces: survey() };
  }
  const name = path === "-" ? "the standard input" : printable(path);
  const [file, sizeBytes] = await open(path).catch((error) => {
    throw cannotRead(name, error);
  });
  async function* pieces(): AsyncGenerator<string> {
    try {
      yield* cutAtSpaces(decode(chunksOf(file, sizeBytes), encoding));
    } catch (error) {
      throw cannotRead(name, error);
    }
  }
  return { name, sizeBytes, pieces: pieces() };
}
