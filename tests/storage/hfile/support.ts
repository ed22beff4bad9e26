import { Buffer } from "node:buffer";
import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { it } from "@std/testing/bdd";
import { HFileReader, HFileWriter } from "../../../hfile.ts";
import { publicData } from "../../../tools/public_data.ts";
import { withFolder } from "../disk/support.ts";

const { folder: SAMPLES } = publicData("hfile");

export const samplePath = (name) => join(SAMPLES, name);

/** The public HFiles that are not there to be refused. */
export const readableSamples = () =>
  readdirSync(SAMPLES).filter((name) => /^v\d.*\.hfile$/.test(name)).sort();

/** A test that needs the public HFiles, and with them the file `needed`. */
export function itWithSamples(name, body, needed = "") {
  if (existsSync(samplePath(needed))) it(name, body);
  else it.skip(`${name} (needs hfile/${needed} in COPPICE_DATA: see docs/data.md)`, body);
}

export const utf8 = (text) => new TextEncoder().encode(text);
export const textOf = (bytes) => new TextDecoder().decode(bytes);
export const hex = (bytes) => Buffer.from(bytes).toString("hex");

/** A cell with every part, as the reader gives it. */
export function cellOf(row, parts = {}) {
  const none = new Uint8Array(0);
  const defaults = { family: none, qualifier: none, value: none, tags: [], sequence: 0n };
  return {
    row: typeof row === "string" ? utf8(row) : row,
    timestamp: 0n,
    type: 4,
    ...defaults,
    ...parts,
  };
}

export const rowName = (i) => `row${String(i).padStart(6, "0")}`;

export function numberedCells(count, value = "value") {
  return Array.from(
    { length: count },
    (_, i) => cellOf(rowName(i), { value: utf8(`${value} ${i}`) }),
  );
}

export async function writeCells(path, cells, options = {}) {
  const writer = await HFileWriter.create(path, options);
  for (const cell of cells) writer.append(cell);
  await writer.close();
  return path;
}

export async function withReader(path, options, body) {
  const reader = await HFileReader.open(path, options);
  try {
    return await body(reader);
  } finally {
    await reader.close();
  }
}

/** Runs `body` with the path of a new file of these cells. */
export function withFile(cells, options, body) {
  return withFolder(async (folder) =>
    body(await writeCells(join(folder, "cells.hfile"), cells, options))
  );
}

/** The cells that a range must give, by the definition. */
export function cellsInRange(cells, { gte, gt, lte, lt, prefix, reverse, limit }) {
  const kept = cells.filter(({ row }) =>
    (!gte || Buffer.compare(row, gte) >= 0) && (!gt || Buffer.compare(row, gt) > 0) &&
    (!lte || Buffer.compare(row, lte) <= 0) && (!lt || Buffer.compare(row, lt) < 0) &&
    (!prefix || Buffer.compare(row.subarray(0, prefix.length), prefix) === 0)
  );
  return (reverse ? kept.reverse() : kept).slice(0, limit);
}
