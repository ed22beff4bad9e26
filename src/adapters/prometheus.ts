// Statistics in Prometheus's text format, version 0.0.4.
import { describe, wrongType } from "../base/errors/arguments.ts";

/** The figures that only grow. The rest are gauges. */
const COUNTERS = new Set([
  ...["hits", "misses", "evictions", "evictionsNeverRead", "expirations", "refusals", "damaged"],
  ...["errors", "writes", "writeMs", "waits", "deletedBeforeWrite", "bytesWritten", "failures"],
  ...["bytesFlushed", "flushes", "flushMs", "bytesCompacted", "compactions", "stalledWrites"],
  ...["memoryReads", "cacheReads", "diskReads", "refreshFailures"],
  ...["pooledAllocations", "pooledBytes", "heapAllocations", "heapBytes"],
]);

type Figures = Record<string, unknown>;
type Labels = Readonly<Record<string, unknown>>;

/** For each collection whose members have the same figures: its name, and what tells them apart. */
const COLLECTIONS = new Map<string, [string, (key: string, member: Figures) => Labels]>([
  ["priorities", ["priority", (priority) => ({ priority })]],
  ["sizeClasses", ["sizeClass", (_, { upToBytes }) => ({ up_to_bytes: upToBytes })]],
  ["tiers", ["tier", (index, { name }) => ({ tier: name, level: Number(index) + 1 })]],
]);

interface Sample {
  /** The fields that lead to it. */
  readonly path: readonly string[];
  readonly labels: Labels;
  readonly value: number;
}

function* samplesOf(figures: object, above: readonly string[], labels: Labels): Generator<Sample> {
  for (const [field, value] of Object.entries(figures)) {
    const path = [...above, field];
    const collection = COLLECTIONS.get(field);
    if (typeof value === "number" || typeof value === "boolean") {
      if (field !== "upToBytes") yield { path, labels, value: Number(value) };
    } else if (field === "state" && typeof value === "string") {
      yield { path, labels: { ...labels, state: value }, value: 1 };
    } else if (typeof value !== "object" || value === null) {
      continue;
    } else if (collection !== undefined) {
      const [name, labelsOf] = collection;
      for (const [key, member] of Object.entries<Figures>(value)) {
        yield* samplesOf(member, [...above, name], { ...labels, ...labelsOf(key, member) });
      }
    } else if (!Array.isArray(value)) {
      yield* samplesOf(value, path, labels);
    }
  }
}

/** Prometheus's custom: snake case, seconds, and the unit last but for a counter's `_total`. */
function nameOf(path: readonly string[], isCounter: boolean): string {
  const words = path.map((field) =>
    field.replace(/^bytes([A-Z].*)/, "$1Bytes").replace(/Ms$/, "Seconds")
      .replace(/(?<=[a-z\d])[A-Z]/g, "_$&").replace(/\W/g, "_").toLowerCase()
  );
  return ["coppice", ...words, ...isCounter ? ["total"] : []].join("_");
}

function formatLabels(labels: Labels): string {
  return Object.entries(labels).map(([name, value]) => {
    const text = String(value).toWellFormed().replace(/["\\]/g, "\\$&").replaceAll("\n", "\\n");
    return `${name}="${text}"`;
  }).join(",");
}

function formatValue(value: number): string {
  return value === Infinity ? "+Inf" : value === -Infinity ? "-Inf" : String(value);
}

function statsOf(name: string, source: { stats(): object }): object {
  if (typeof source?.stats === "function") return source.stats();
  throw wrongType(`The source ${describe(name)}`, "a map, a cache or another with stats()", source);
}

/**
 * The `stats()` of maps, caches, stores and pools, in Prometheus's text format. Each one's key
 * becomes its `name` label. Serve the text as `text/plain; version=0.0.4`.
 *
 * A field's metric is `coppice_` and its name in snake case, with times in seconds, and `_total`
 * after a counter. Priorities, size classes and tiers become labels.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { BucketCache, formatPrometheus } from "@coppice/kernel";
 *
 * const pages = BucketCache.create();
 * pages.get("/absent");
 * assert.ok(formatPrometheus({ pages }).includes('coppice_misses_total{name="pages"} 1\n'));
 * ```
 */
export function formatPrometheus(sources: Readonly<Record<string, { stats(): object }>>): string {
  if (
    Object.prototype.toString.call(sources) !== "[object Object]" ||
    typeof sources.stats === "function"
  ) {
    throw wrongType("The sources", "an object that names each, such as { pages: cache }", sources);
  }
  // All the samples of one metric must stand together, and none twice.
  const metrics = new Map<string, { head: string; lines: Map<string, string> }>();
  for (const [name, source] of Object.entries(sources)) {
    for (const { path, labels, value } of samplesOf(statsOf(name, source), [], { name })) {
      const field = path[path.length - 1];
      const isCounter = COUNTERS.has(field);
      const metric = nameOf(path, isCounter);
      const series = `${metric}{${formatLabels(labels)}}`;
      const head = `# HELP ${metric} See ${field.replace(/\W/g, "_")} in stats().\n` +
        `# TYPE ${metric} ${isCounter ? "counter" : "gauge"}\n`;
      const { lines } = metrics.get(metric) ??
        metrics.set(metric, { head, lines: new Map() }).get(metric)!;
      lines.set(series, `${series} ${formatValue(field.endsWith("Ms") ? value / 1000 : value)}\n`);
    }
  }
  return [...metrics.values()].flatMap(({ head, lines }) => [head, ...lines.values()]).join("");
}
