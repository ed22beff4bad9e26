// The four rules. Each turns one function's body into the edits that break it.
import ts from "typescript";
import { type Accesses, LOADS, READS, STAGES, STORES, walk, WRITES } from "./accesses.ts";

export interface Edit {
  readonly rule: "plain" | "drop" | "swap" | "recheck";
  /** The code that it is about, which names it. */
  readonly text: string;
  /** A test that does not evaluate this expression cannot notice the edit. */
  readonly site: ts.Node;
  /** Nor can one in which it is always as true, or as false, as this. */
  readonly forced?: boolean;
  readonly start: number;
  readonly end: number;
  readonly replacement: string;
}

const { SyntaxKind } = ts;
const ATOMICS = /^Memory\.(load|loadPair|store|swap|swapPair|add)$|^Journal\.\w+Atomic$/;
const SWAPS = /^Memory\.swap/;

function replacing(rule: Edit["rule"], node: ts.Node, replacement: string, site = node): Edit {
  return { rule, text: node.getText(), site, start: node.getStart(), end: node.end, replacement };
}

/** Makes the call on a stand-in from run/switchboard.ts. */
function redirecting(rule: Edit["rule"], call: ts.CallExpression, standIn: string): Edit {
  const { expression: receiver } = call.expression as ts.PropertyAccessExpression;
  const rest = call.getText().slice(receiver.getWidth());
  return replacing(rule, call, `$mutants.${standIn}(${receiver.getText()})${rest}`);
}

/** An atomic access becomes plain reads and writes. */
function plain(body: ts.Node, accesses: Accesses): Edit[] {
  return accesses.within(body)
    .filter(({ method }) => ATOMICS.test(method ?? ""))
    .map(({ call }) => redirecting("plain", call, "plain"));
}

/** A write is not made. Its arguments are still evaluated, and its result is as if it were. */
function drop(body: ts.Node, accesses: Accesses): Edit[] {
  return accesses.within(body)
    .filter(({ method, effect }) => method && (effect & (WRITES | STORES | STAGES)) !== 0)
    .map(({ call }) => redirecting("drop", call, "dropped"));
}

/** Whether a value comes from an atomic read, in the expression or by way of a local variable. */
function isLoaded(node: ts.Node, accesses: Accesses): boolean {
  let found = (accesses.effectOf(node) & LOADS) !== 0;
  walk(node, (name) => {
    if (!ts.isIdentifier(name)) return;
    const variable = accesses.declarationOf(name);
    if (variable === undefined || !ts.isVariableDeclaration(variable)) return;
    found ||= variable.initializer !== undefined &&
      (accesses.effectOf(variable.initializer) & LOADS) !== 0;
  });
  return found;
}

function isConstant(node: ts.Node): boolean {
  return /^(-?\d+n?|undefined|true|false|"\w*"|(\w+\.)?[A-Z_]+)$/.test(node.getText());
}

function alternatives(condition: ts.Expression): ts.Expression[] {
  const isEither = ts.isBinaryExpression(condition) &&
    condition.operatorToken.kind === SyntaxKind.BarBarToken;
  return isEither ? [condition.left, condition.right].flatMap(alternatives) : [condition];
}

function leaves(statement: ts.Statement): boolean {
  const last = ts.isBlock(statement) ? statement.statements.at(-1) ?? statement : statement;
  return ts.isReturnStatement(last) || ts.isThrowStatement(last) ||
    ts.isBreakOrContinueStatement(last);
}

/**
 * What was loaded is no longer checked: a compare-and-swap always stores, a comparison with an
 * earlier value finds no change, and a guard never leaves. The loads themselves are still made.
 */
function recheck(body: ts.Node, accesses: Accesses): Edit[] {
  const edits: Edit[] = accesses.within(body)
    .filter(({ method }) => SWAPS.test(method ?? ""))
    .map(({ call }) => ({ ...redirecting("recheck", call, "unchecked"), forced: true }));
  const forced = new Map<ts.Node, boolean>();
  walk(body, (node) => {
    if (ts.isIfStatement(node) && leaves(node.thenStatement)) {
      for (const guard of alternatives(node.expression)) {
        const onlyReads = (accesses.effectOf(guard) & (WRITES | STORES)) === 0;
        if (onlyReads && isLoaded(guard, accesses)) forced.set(guard, false);
      }
    }
    if (!ts.isBinaryExpression(node) || isConstant(node.left) || isConstant(node.right)) return;
    const isEqual = node.operatorToken.kind === SyntaxKind.EqualsEqualsEqualsToken;
    const isUnequal = node.operatorToken.kind === SyntaxKind.ExclamationEqualsEqualsToken;
    if ((isEqual || isUnequal) && isLoaded(node, accesses)) forced.set(node, isEqual);
  });
  for (const [node, value] of forced) {
    edits.push({ ...replacing("recheck", node, `(${node.getText()}, ${value})`), forced: value });
  }
  return edits;
}

/** Whether `later` uses a variable that `earlier` declares, or either uses what the other assigns. */
function dependsOn(later: ts.Node, earlier: ts.Node): boolean {
  const [first, second] = [earlier, later].map((statement) => {
    const used = new Set<string>();
    const assigned: string[] = [];
    const visit = (node: ts.Node): void => {
      const isMemberName = ts.isPropertyAccessExpression(node.parent) && node.parent.name === node;
      const isName = ts.isIdentifier(node) && !isMemberName || ts.isPropertyAccessExpression(node);
      if (isName) used.add(node.getText());
      if (isName && isAssigned(node)) assigned.push(node.getText());
      node.forEachChild(visit);
    };
    visit(statement);
    return { used, assigned };
  });
  return first.assigned.some((name) => second.used.has(name)) ||
    second.assigned.some((name) => first.used.has(name));
}

function isAssigned(node: ts.Node): boolean {
  const { parent } = node;
  if (ts.isVariableDeclaration(parent) || ts.isBindingElement(parent)) return parent.name === node;
  if (ts.isPrefixUnaryExpression(parent) || ts.isPostfixUnaryExpression(parent)) {
    return [SyntaxKind.PlusPlusToken, SyntaxKind.MinusMinusToken].includes(parent.operator);
  }
  if (!ts.isBinaryExpression(parent) || parent.left !== node) return false;
  const { kind } = parent.operatorToken;
  return kind >= SyntaxKind.FirstAssignment && kind <= SyntaxKind.LastAssignment;
}

/** Plain reads have no order, and a commit shows only the order of its atomic words. */
function commute(first: number, second: number): boolean {
  if ((first | second) === READS) return true;
  const [isFirstStaged, isSecondStaged] = [first, second].map((effect) =>
    (effect & STAGES) !== 0 && (effect & WRITES) === 0
  );
  return isFirstStaged && isSecondStaged && (first & second & STORES) === 0;
}

function mayLeave(statement: ts.Node): boolean {
  let found = false;
  walk(statement, (node) => found ||= !ts.isBlock(node) && leaves(node as ts.Statement));
  return found;
}

/** The statements in an order that puts the last one's accesses before the first one's. */
function reorder(statements: ts.Statement[]): string | undefined {
  const [first, ...others] = statements;
  const last = others.pop()!;
  if (dependsOn(last, first)) return undefined;
  const needed = others.findLastIndex((other) => dependsOn(last, other)) + 1;
  const before = others.slice(0, needed);
  if (before.some((other) => dependsOn(other, first))) return undefined;
  const [early, late] = [before, [first, ...others.slice(needed)]].map((part) =>
    part.map((statement) => statement.getText()).join("\n")
  );
  if (!ts.isReturnStatement(last)) return `${early}\n${last.getText()}\n${late}`;
  return `${early}\nconst $result = ${last.expression!.getText()};\n${late}\nreturn $result;`;
}

/** Two statements of a block change places, if each makes an access and none between them does. */
function swap(body: ts.Node, accesses: Accesses): Edit[] {
  const edits: Edit[] = [];
  walk(body, (block) => {
    if (!ts.isBlock(block)) return;
    const all = [...block.statements];
    const accessing = all.filter((one) =>
      !ts.isFunctionDeclaration(one) && accesses.within(one).length > 0
    );
    accessing.slice(1).forEach((second, i) => {
      const first = accessing[i];
      const pair = [first, second];
      if (commute(accesses.effectOf(first), accesses.effectOf(second))) return;
      if (!pair.every((one) => accesses.within(one).some((a) => accesses.isSingle(a)))) return;
      const statements = all.slice(all.indexOf(first), all.indexOf(second) + 1);
      // Past a way out, the edit would not only reorder accesses, but add or remove one.
      if (statements.some((one) => !ts.isReturnStatement(one) && mayLeave(one))) return;
      const replacement = reorder(statements);
      if (replacement === undefined) return;
      const [earlier, later] = pair.map((one) => accesses.within(one)[0].call);
      const text = `${earlier.getText()} <> ${later.getText()}`;
      const start = first.getStart();
      edits.push({ rule: "swap", text, site: later, start, end: second.end, replacement });
    });
  });
  return edits;
}

export const RULES = [plain, drop, swap, recheck];
