import { assert, assertEquals, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import fc from "fast-check";
import { BucketCache, formatPrometheus, SkipListMap } from "../../../mod.ts";

const capacity = 2 ** 20;
const LABEL = String.raw`[a-z_]+="(?:[^"\\\n]|\\["\\n])*"`;
const SAMPLE = new RegExp(String.raw`^(\w+)\{(${LABEL}(?:,${LABEL})*)\} ([-+\d.e]+|[-+]Inf|NaN)$`);

/** Holds the text to the format's grammar and grouping. Returns each series' value, and types. */
function parse(text: string): Map<string, string> {
  const found = new Map<string, string>(), lines = text.split("\n");
  assertEquals(lines.pop(), "");
  let current = "";
  for (const line of lines.filter((line) => !/^# HELP \w+ [\w ().]+$/.test(line))) {
    const type = /^# TYPE ([a-z_]\w*) (counter|gauge)$/.exec(line), sample = SAMPLE.exec(line);
    if (type !== null) current = type[1];
    else assertEquals(sample?.[1], current, line);
    const [key, value] = type ? [current, type[2]] : [`${current}{${sample![2]}}`, sample![3]];
    assert(!found.has(key), `${key} stands twice`);
    found.set(key, value);
  }
  return found;
}

function assertHas(text: string, expected: Record<string, string>): void {
  const found = parse(text), keys = Object.keys(expected);
  assertEquals(Object.fromEntries(keys.map((key) => [key, found.get(key)])), expected);
}

describe("formatPrometheus", () => {
  it("groups the figures of several structures by metric", () => {
    const pages = BucketCache.create({ capacity });
    const users = SkipListMap.create({ capacity }).set("a", 1).set("b", 2);
    pages.set("/", "home", { priority: "memory" });
    ["/", "/", "/absent"].forEach((path) => pages.get(path));
    const [{ upToBytes }] = pages.stats().sizeClasses;
    assertHas(formatPrometheus({ pages, users }), {
      "coppice_entries": "gauge",
      'coppice_entries{name="pages"}': "1",
      'coppice_entries{name="users"}': "2",
      "coppice_hits_total": "counter",
      'coppice_hits_total{name="pages"}': "2",
      'coppice_misses_total{name="pages"}': "1",
      'coppice_capacity_bytes{name="users"}': "1048576",
      'coppice_max_entries{name="pages"}': "+Inf",
      'coppice_priority_entries{name="pages",priority="memory"}': "1",
      [`coppice_size_class_entries{name="pages",up_to_bytes="${upToBytes}"}`]: "1",
    });
  });

  it("tells tiers of one name apart, and gives times in seconds", () => {
    const tier = { name: "file", state: "set aside", writeMs: 1500, bytesWritten: 7, note: "x" };
    const stats = { queue: { meanQueuedMs: 2 }, tiers: [tier, tier], background: true };
    assertHas(formatPrometheus({ t: { stats: () => stats } }), {
      'coppice_queue_mean_queued_seconds{name="t"}': "0.002",
      'coppice_tier_write_seconds_total{name="t",tier="file",level="1"}': "1.5",
      'coppice_tier_written_bytes_total{name="t",tier="file",level="2"}': "7",
      'coppice_tier_state{name="t",tier="file",level="2",state="set aside"}': "1",
      'coppice_background{name="t"}': "1",
    });
  });

  it("keeps any name, and any field of a user's tier, inside its line", () => {
    const text = fc.string({ unit: fc.constantFrom(...'"\\\nn\r}{,=# aé\u{1f333}') });
    fc.assert(
      fc.property(text, text, (name, field) => {
        const found = parse(formatPrometheus({ [name]: { stats: () => ({ [field]: 1 }) } }));
        const [, series, ...rest] = found.keys(),
          quoted = series.slice(series.indexOf('"') + 1, -2);
        assertEquals([quoted.replace(/\\(.)/g, (_, c) => c === "n" ? "\n" : c), rest], [name, []]);
      }),
      { seed: 1, numRuns: 300 },
    );
  });

  it("refuses a structure without a name, and a name without a structure", () => {
    const format = formatPrometheus as (sources: unknown) => string;
    for (const sources of [undefined, [], new Map(), BucketCache.create({ capacity })]) {
      assertThrows(() => format(sources), TypeError, "such as { pages: cache }");
    }
    assertThrows(() => format({ pages: { hits: 1 } }), TypeError, 'The source "pages"');
  });
});
