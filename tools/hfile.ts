// `deno task hfile FILE`: prints an HFile's metadata, lists its cells, or verifies it.
import { writeSync } from "node:fs";
import { resolve } from "node:path";
import process from "node:process";
import { parseArgs } from "node:util";
import { type Cell, HFileReader } from "../hfile.ts";
import { printable, utf8 } from "../src/storage/hfile/format/bytes.ts";

const USAGE = `Usage: deno task hfile [options] FILE

Prints an HFile's metadata.

  --cells                    List its cells instead, one to a line.
  --gte, --gt, --lte, --lt, --prefix ROW
                             List only these rows. Write any byte as \\xNN.
  --reverse                  List from the last row down.
  --limit N                  List at most N cells.
  --verify                   Check every block, and the order, index and bloom filter.
  -h, --help                 Print this.

Exits with 1 if the file cannot be read or is damaged, and with 2 for wrong arguments.`;

const BOUNDS = ["gte", "gt", "lte", "lt", "prefix"] as const;
const TYPES: Record<number, string> = {
  4: "Put",
  8: "Delete",
  10: "DeleteFamilyVersion",
  12: "DeleteColumn",
  14: "DeleteFamily",
};
const STDOUT = 1;
const SHOWN_BYTES = 100;
const OUTPUT_LENGTH = 16_384;

function parse() {
  const flag = { type: "boolean" } as const;
  const text = { type: "string" } as const;
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: {
      help: { ...flag, short: "h" },
      ...{ cells: flag, verify: flag, reverse: flag, limit: text },
      ...{ gte: text, gt: text, lte: text, lt: text, prefix: text },
    },
  });
  if (!values.help && positionals.length !== 1) throw new Error("Name one file.");
  if (!/^\d{1,15}$/.test(values.limit ?? "0")) throw new Error("--limit takes a whole number.");
  const range: Record<string, Uint8Array | number | boolean> = {};
  for (const name of BOUNDS) if (values[name] !== undefined) range[name] = rowOf(values[name]);
  if (values.limit !== undefined) range.limit = Number(values.limit);
  if (values.reverse) range.reverse = true;
  const lists = values.cells || Object.keys(range).length > 0;
  return { path: positionals[0], help: values.help, verify: values.verify, lists, range };
}

/** The reverse of `printable`. */
function rowOf(text: string): Uint8Array {
  const parts = text.split(/\\x([0-9a-fA-F]{2})/);
  return Uint8Array.from(
    parts.flatMap((part, i) => i % 2 ? [parseInt(part, 16)] : [...utf8(part)]),
  );
}

/** `deno task` moves to the project's folder, and says in INIT_CWD where the user stood. */
function locate(path: string): string {
  const mayAsk = Deno.permissions.querySync({ name: "env", variable: "INIT_CWD" });
  return resolve(mayAsk.state === "granted" && process.env.INIT_CWD || ".", path);
}

function* describeMetadata(reader: HFileReader): Generator<string> {
  const { info } = reader;
  const yesNo = (flag: boolean): string => flag ? "yes" : "no";
  const [first] = reader.cells({ limit: 1 });
  const [last] = reader.cells({ limit: 1, reverse: true });
  const facts = {
    "version": `${info.majorVersion}.${info.minorVersion}`,
    "bytes": info.sizeBytes,
    "cells": info.cellCount,
    "first row": first ? printable(first.row, SHOWN_BYTES) : "-",
    "last row": last ? printable(last.row, SHOWN_BYTES) : "-",
    "compression": info.compression,
    "checksum": info.checksum,
    "index levels": info.indexLevels,
    "comparator": info.comparator,
    "row bloom filter": yesNo(info.hasBloomFilter),
    "tags": yesNo(info.hasTags),
    "sequence numbers": yesNo(info.hasSequences),
    "meta blocks": info.metaBlocks.join(", ") || "-",
  };
  for (const [name, value] of Object.entries(facts)) yield `${`${name}:`.padEnd(18)}${value}`;
  yield "file info:";
  for (const [name, value] of info.fileInfo) yield `  ${name} = ${printable(value, SHOWN_BYTES)}`;
}

/** Tab-separated: row, column, timestamp, type, sequence number, value, then any tags. */
function* describeCells(cells: Iterable<Cell>): Generator<string> {
  for (const { row, family, qualifier, timestamp, type, sequence, value, tags } of cells) {
    const column = `${printable(family)}:${printable(qualifier)}`;
    const tagTexts = tags.map((tag) => `tag ${tag.type}=${printable(tag.value)}`);
    const name = TYPES[type] ?? type;
    yield [printable(row), column, timestamp, name, sequence, printable(value), ...tagTexts].join(
      "\t",
    );
  }
}

/** Writes in step with whoever reads, so that a long listing does not pile up in memory. */
function write(text: string): void {
  let bytes = utf8(text);
  while (bytes.length > 0) {
    const written = writeSync(STDOUT, bytes);
    bytes = bytes.subarray(written);
  }
}

function print(lines: Iterable<string>): void {
  let text = "";
  try {
    for (const line of lines) {
      text += `${line}\n`;
      if (text.length < OUTPUT_LENGTH) continue;
      write(text);
      text = "";
    }
  } finally {
    write(text);
  }
}

async function main(): Promise<number> {
  let command;
  try {
    command = parse();
  } catch (error) {
    console.error(`${(error as Error).message}\n\n${USAGE}`);
    return 2;
  }
  try {
    if (command.help) {
      print([USAGE]);
      return 0;
    }
    const reader = await HFileReader.open(locate(command.path));
    print(command.lists ? describeCells(reader.cells(command.range)) : describeMetadata(reader));
    if (command.verify) {
      reader.verify();
      print([`verified: ${reader.info.cellCount} cells, no damage`]);
    }
    await reader.close();
    return 0;
  } catch (error) {
    const { name, message, code } = error as Error & { code?: string };
    // The other end of a pipe, such as `head`, has read all that it wants.
    if (code === "EPIPE") return 0;
    console.error(`${name}: ${message}`);
    return 1;
  }
}

process.exitCode = await main();
