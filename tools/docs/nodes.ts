// What `deno doc --json` prints: the parts that the reference reads.

export interface Comment {
  doc?: string;
  tags?: { kind: string; doc?: string }[];
}

export type Type =
  | { kind: "keyword" | "this" | "typeQuery" | "typePredicate"; repr: string }
  | { kind: "literal"; repr: string; value: { kind: string } }
  | { kind: "typeRef"; value: { typeName: string; typeParams?: Type[] } }
  | { kind: "union" | "intersection" | "tuple"; value: Type[] }
  | { kind: "array" | "parenthesized"; value: Type }
  | { kind: "typeOperator"; value: { operator: string; tsType: Type } }
  | { kind: "indexedAccess"; value: { objType: Type; indexType: Type } }
  | { kind: "mapped"; value: { typeParam: TypeParameter; tsType: Type } }
  | { kind: "fnOrConstructor"; value: Callable & { tsType: Type } }
  | { kind: "typeLiteral"; value: Members }
  | {
    kind: "conditional";
    value: { checkType: Type; extendsType: Type; trueType: Type; falseType: Type };
  };

export interface TypeParameter {
  name: string;
  constraint?: Type;
  default?: Type;
}

export interface Parameter {
  kind: "identifier" | "assign" | "rest" | "object";
  name?: string;
  optional?: boolean;
  tsType?: Type;
  /** Of `assign`: the parameter, and its default. */
  left?: Parameter;
  right?: string;
  /** Of `rest`. */
  arg?: Parameter;
}

export interface Callable {
  typeParams?: TypeParameter[];
  params?: Parameter[];
  returnType?: Type;
  hasBody?: boolean;
}

/** A class's method has its signature under `functionDef`, and an interface's has it in itself. */
export interface Member extends Callable {
  name: string;
  kind?: string;
  jsDoc?: Comment;
  accessibility?: string;
  isStatic?: boolean;
  optional?: boolean;
  computed?: boolean;
  tsType?: Type;
  functionDef?: Callable;
}

export interface Members {
  constructors?: Member[];
  properties?: Member[];
  methods?: Member[];
  indexSignatures?: Member[];
}

export interface Declaration {
  kind: "class" | "interface" | "function" | "variable" | "typeAlias" | "reference";
  jsDoc?: Comment;
  def: Members & Callable & {
    tsType?: Type;
    /** A class has a name here, and `superTypeParams`. */
    extends?: string | Type[];
    superTypeParams?: Type[];
    implements?: Type[];
  };
}

export interface Export {
  name: string;
  declarations: Declaration[];
}

export interface Module {
  module_doc?: Comment;
  symbols: Export[];
}
