// Finds the shared accesses in the source, by the types of what is called.
import ts from "typescript";

/** What a call does to shared memory, as a set of these bits. */
export const READS = 1;
export const LOADS = 2;
export const WRITES = 4;
export const STORES = 8;
/** It only adds a word to the journal's next commit. */
export const STAGES = 16;

/** The journal stores on its caller's behalf, so its calls are accesses too. */
const EFFECTS: Record<string, number> = {
  "Memory.load": LOADS,
  "Memory.loadPair": LOADS,
  "Memory.poll": LOADS,
  "Memory.pollPair": LOADS,
  "Memory.sleep": LOADS,
  "Memory.sleepAsync": LOADS,
  "Memory.store": STORES,
  "Memory.notify": STORES,
  "Memory.swap": LOADS | STORES,
  "Memory.swapPair": LOADS | STORES,
  "Memory.add": LOADS | STORES,
  "Memory.get": READS,
  "Memory.reading": READS,
  "Memory.expose": READS,
  "Memory.copy": READS,
  "Memory.copyOut": READS,
  "Memory.copyToScratch": READS,
  "Memory.findOther": READS,
  "Memory.set": WRITES,
  "Memory.writing": WRITES,
  "Memory.copyIn": WRITES,
  "Memory.copyFromScratch": WRITES,
  "Memory.fill": WRITES,
  "Memory.now": 0,
  "Memory.unmap": 0,
  "Journal.change": WRITES,
  "Journal.changeAtomic": STORES,
  "Journal.keep": WRITES,
  "Journal.stage": STAGES,
  "Journal.stageAtomic": STAGES | STORES,
  "Journal.commit": WRITES | STORES,
};

export interface Access {
  readonly call: ts.CallExpression;
  readonly effect: number;
  /** Such as `Memory.load`. Absent if it is a call of a function that makes the accesses. */
  readonly method?: string;
}

/** Visits a node and all beneath it, but for the functions that it only defines. */
export function walk(node: ts.Node, visit: (node: ts.Node) => void): void {
  visit(node);
  node.forEachChild((child) => {
    if (!ts.isFunctionLike(child)) walk(child, visit);
  });
}

export function bodyOf(node: ts.Node): ts.Node | undefined {
  return ts.isFunctionLike(node) ? (node as ts.FunctionLikeDeclaration).body : undefined;
}

/** Such as `Latches.release`. A function inside another goes by the outer one's name. */
export function nameOf(node: ts.Node): string {
  const names: string[] = [];
  for (let at = node; !ts.isSourceFile(at); at = at.parent) {
    const isMember = ts.isClassLike(at.parent) || ts.isSourceFile(at.parent);
    if (!isMember) continue;
    const named = ts.isVariableStatement(at) ? at.declarationList.declarations[0] : at;
    names.unshift((named as ts.NamedDeclaration).name?.getText() ?? "constructor");
  }
  return names.join(".");
}

export class Accesses {
  readonly program: ts.Program;
  readonly checker: ts.TypeChecker;
  readonly #found = new Map<ts.Node, Access[]>();

  constructor(paths: string[]) {
    this.program = ts.createProgram(paths, {
      target: ts.ScriptTarget.ESNext,
      module: ts.ModuleKind.ESNext,
      moduleResolution: ts.ModuleResolutionKind.Bundler,
      lib: ["lib.es2022.d.ts"],
      types: [],
    });
    this.checker = this.program.getTypeChecker();
  }

  /** The accesses that a piece of code makes, itself or through the functions that it calls. */
  within(node: ts.Node): Access[] {
    const known = this.#found.get(node);
    if (known !== undefined) return known;
    // Noted before it is filled, which ends a recursion.
    const found: Access[] = [];
    this.#found.set(node, found);
    walk(node, (call) => {
      if (!ts.isCallExpression(call)) return;
      const access = this.#ofCall(call);
      if (access.effect !== 0) found.push(access);
    });
    return found;
  }

  effectOf(node: ts.Node): number {
    return this.within(node).reduce((all, { effect }) => all | effect, 0);
  }

  /** Whether a call is one access: of the seam, or of a function that makes no other. */
  isSingle({ call, method }: Access): boolean {
    if (method !== undefined) return true;
    const inner = this.within(bodyOf(this.declarationOf(call.expression)!)!);
    return inner.length === 1 && inner[0].call !== call && this.isSingle(inner[0]);
  }

  declarationOf(node: ts.Node): ts.Declaration | undefined {
    const symbol = ts.isShorthandPropertyAssignment(node.parent)
      ? this.checker.getShorthandAssignmentValueSymbol(node.parent)
      : this.checker.getSymbolAtLocation(node);
    if (symbol === undefined) return undefined;
    const isImported = (symbol.flags & ts.SymbolFlags.Alias) !== 0;
    const declaration = (isImported ? this.checker.getAliasedSymbol(symbol) : symbol)
      .valueDeclaration;
    // A function that was taken from a module by `const { name } = module`.
    if (declaration === undefined || !ts.isBindingElement(declaration)) return declaration;
    const [signature] = this.checker.getTypeAtLocation(node).getCallSignatures();
    return signature?.declaration ?? declaration;
  }

  #ofCall(call: ts.CallExpression): Access {
    const callee = this.declarationOf(call.expression);
    const body = callee && bodyOf(callee);
    if (body === undefined) return { call, effect: 0 };
    const method = nameOf(callee!);
    if (method in EFFECTS) return { call, effect: EFFECTS[method], method };
    if (method.startsWith("Memory.")) throw new Error(`${method} needs a row in EFFECTS.`);
    return { call, effect: this.effectOf(body) };
  }
}
