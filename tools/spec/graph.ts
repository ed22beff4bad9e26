// TLC's state graph, and the choice of a few behaviours that cover it.
import { createReadStream } from "node:fs";
import { createInterface } from "node:readline";
import type { Behaviour } from "../../tests/harness/behaviours.ts";
import { seededRandom } from "../../tests/harness/random.ts";
import type { Cover } from "./plan.ts";
import { parseState, splitState } from "./values.ts";

/** A behaviour stops seeking more to cover, and a walk stops, after this many steps. */
const LONG_STEPS = 120;

export interface Node {
  text: string;
  readonly edges: Edge[];
}

export interface Edge {
  readonly from: Node;
  readonly action: string;
  readonly to: Node;
}

export interface Graph {
  readonly initial: Node[];
}

export async function readGraph(dotPath: string): Promise<Graph> {
  const nodes = new Map<string, Node>();
  const initial: Node[] = [];
  const node = (id: string) => nodes.get(id) ?? nodes.set(id, { text: "", edges: [] }).get(id)!;
  for await (const line of createInterface({ input: createReadStream(dotPath) })) {
    const edge = /^(-?\d+) -> (-?\d+) \[label="(\w*)"/.exec(line);
    const state = /^(-?\d+) \[label="(.*)"(,style = filled)?\];?$/.exec(line);
    if (edge) {
      const from = node(edge[1]);
      const to = node(edge[2]);
      const action = edge[3];
      // A step that changes nothing does not say who took it, and so can't be replayed.
      if (from === to || from.edges.some((e) => e.to === to && e.action === action)) continue;
      from.edges.push({ from, action, to });
    } else if (state) {
      node(state[1]).text = state[2].replace(/\\(.)/g, (_, next) => next === "n" ? "\n" : next);
      if (state[3]) initial.push(node(state[1]));
    }
  }
  return { initial };
}

/** Each node that can be reached, nearest first, with the edge that leads to it. */
function* breadthFirst(roots: readonly Node[], via: Map<Node, Edge | undefined>): Generator<Node> {
  for (const root of roots) via.set(root, undefined);
  for (const node of via.keys()) {
    yield node;
    for (const edge of node.edges) if (!via.has(edge.to)) via.set(edge.to, edge);
  }
}

function pathTo(node: Node, via: Map<Node, Edge | undefined>): Edge[] {
  const path: Edge[] = [];
  for (let edge = via.get(node); edge !== undefined; edge = via.get(edge.from)) path.push(edge);
  return path.reverse();
}

function changedVariables({ from, to }: Edge): string {
  const before = new Map(splitState(from.text));
  return splitState(to.text).filter(([name, value]) => before.get(name) !== value)
    .map(([name]) => name).sort().join();
}

/** Shortest runs of edges, one for each thing to cover, with the farthest first. */
function goals(nodes: readonly Node[], { cover }: Cover): Edge[][] {
  const edges = nodes.flatMap((node) => node.edges);
  if (cover === "transitions") return edges.map((edge) => [edge]);
  const found = new Map<string, Edge[]>();
  const add = (key: string, run: Edge[]) => found.has(key) || found.set(key, run);
  for (const edge of edges) {
    add(`${edge.action} ${changedVariables(edge)}`, [edge]);
    if (cover !== "pairs") continue;
    for (const next of edge.to.edges) add(`${edge.action}, ${next.action}`, [edge, next]);
  }
  return [...found.values()].reverse();
}

/** For each node from which the spec can end, the first edge of a shortest way there. */
function waysOut(nodes: readonly Node[]): Map<Node, Edge | undefined> {
  const incoming = Map.groupBy(nodes.flatMap((node) => node.edges), (edge) => edge.to);
  const ways = new Map<Node, Edge | undefined>();
  for (const node of nodes) if (node.edges.length === 0) ways.set(node, undefined);
  for (const node of ways.keys()) {
    for (const edge of incoming.get(node) ?? []) {
      if (!ways.has(edge.from)) ways.set(edge.from, edge);
    }
  }
  return ways;
}

/** Lengthens a path through the nearest edges that no path has taken. */
function takeUntaken(path: Edge[], taken: Set<Edge>): void {
  const untaken = (node: Node) => node.edges.find((edge) => !taken.has(edge));
  while (path.length < LONG_STEPS) {
    for (const edge of path) taken.add(edge);
    const via = new Map<Node, Edge | undefined>();
    const node = breadthFirst([path.at(-1)!.to], via).find(untaken);
    if (node === undefined) return;
    path.push(...pathTo(node, via), untaken(node)!);
  }
}

function randomWalk({ initial }: Graph, seed: number): Edge[] {
  const random = seededRandom(seed);
  const path: Edge[] = [];
  const pick = <T>(items: readonly T[]) => items[Math.floor(random() * items.length)];
  for (let node = pick(initial); node.edges.length > 0 && path.length < LONG_STEPS;) {
    path.push(pick(node.edges));
    node = path.at(-1)!.to;
  }
  return path;
}

/** Behaviours that meet `cover`. Each goes on to the spec's end, if there is one to be reached. */
export function chooseBehaviours(graph: Graph, cover: Cover): Behaviour[] {
  const via = new Map<Node, Edge | undefined>();
  const nodes = [...breadthFirst(graph.initial, via)];
  const ways = waysOut(nodes);
  const taken = new Set<Edge>();
  const paths: Edge[][] = [];
  const keep = (path: Edge[]) => {
    if (path.length === 0) return;
    for (let edge; (edge = ways.get(path.at(-1)!.to));) path.push(edge);
    for (const edge of path) taken.add(edge);
    paths.push(path);
  };
  for (const [first, second] of goals(nodes, cover)) {
    const follows = (path: Edge[]) =>
      path.some((edge, i) => edge === first && path[i + 1] === second);
    if (second === undefined ? taken.has(first) : paths.some(follows)) continue;
    const path = [...pathTo(first.from, via), first, ...second ? [second] : []];
    if (cover.cover === "transitions") takeUntaken(path, taken);
    keep(path);
  }
  for (let seed = 0; seed < (cover.walks ?? 0); seed++) keep(randomWalk(graph, seed));
  return paths.map((path) => ({
    initial: parseState(path[0].from.text),
    steps: path.map(({ action, to }) => ({ action, state: parseState(to.text) })),
    isComplete: path.at(-1)!.to.edges.length === 0,
  }));
}
