// Types and signatures as TypeScript's text.
import { Problem } from "../checks.ts";
import type {
  Callable,
  Declaration,
  Member,
  Members,
  Parameter,
  Type,
  TypeParameter,
} from "./nodes.ts";

const listOf = (types: Type[], separator = ", "): string => types.map(typeText).join(separator);
const inAngles = (text: string): string => text === "" ? "" : `<${text}>`;
const after = (lead: string, type?: Type): string =>
  type === undefined ? "" : lead + typeText(type);

function typeText(type: Type): string {
  switch (type.kind) {
    case "keyword":
    case "this":
    case "typePredicate":
      return type.repr;
    case "typeQuery":
      return `typeof ${type.repr}`;
    case "literal":
      return type.value.kind === "string" ? JSON.stringify(type.repr) : type.repr;
    case "typeRef":
      return type.value.typeName + inAngles(listOf(type.value.typeParams ?? []));
    case "union":
      return listOf(type.value, " | ");
    case "intersection":
      return listOf(type.value, " & ");
    case "tuple":
      return `[${listOf(type.value)}]`;
    case "array":
      return `${typeText(type.value)}[]`;
    case "parenthesized":
      return `(${typeText(type.value)})`;
    case "typeOperator":
      return `${type.value.operator} ${typeText(type.value.tsType)}`;
    case "indexedAccess":
      return `${typeText(type.value.objType)}[${typeText(type.value.indexType)}]`;
    case "mapped": {
      const { typeParam, tsType } = type.value;
      return `{ [${typeParam.name}${after(" in ", typeParam.constraint)}]: ${typeText(tsType)} }`;
    }
    case "conditional": {
      const { checkType, extendsType, trueType, falseType } = type.value;
      return `${listOf([checkType, extendsType], " extends ")} ? ${
        listOf([trueType, falseType], " : ")
      }`;
    }
    case "fnOrConstructor":
      return `${callText(type.value)} => ${typeText(type.value.tsType)}`;
    case "typeLiteral":
      return `{ ${membersOf(type.value).map(({ text }) => text).join("; ")} }`;
    default:
      throw new Problem(`The reference cannot print this type: ${JSON.stringify(type)}`);
  }
}

function typeParametersText(parameters: TypeParameter[] = []): string {
  const texts = parameters.map((parameter) =>
    parameter.name + after(" extends ", parameter.constraint) + after(" = ", parameter.default)
  );
  return inAngles(texts.join(", "));
}

function parameterText({ kind, name, optional, tsType, left, arg }: Parameter): string {
  if (kind === "assign") return parameterText({ tsType, ...left!, optional: true });
  if (kind === "rest") return `...${parameterText({ ...arg!, tsType })}`;
  return (name ?? "options") + (optional ? "?" : "") + after(": ", tsType);
}

function callText({ typeParams, params = [], returnType }: Callable): string {
  const parameters = params.map(parameterText).join(", ");
  return `${typeParametersText(typeParams)}(${parameters})${after(": ", returnType)}`;
}

function nameText({ name, isStatic, computed, optional }: Member): string {
  const isBare = computed && !name.startsWith("[");
  return (isStatic ? "static " : "") + (isBare ? `[${name}]` : name) + (optional ? "?" : "");
}

function methodText(method: Member): string {
  const signature = method.functionDef ?? method;
  const isGetter = method.kind === "getter";
  return nameText(method) + (isGetter ? after(": ", signature.returnType) : callText(signature));
}

/** The signature with the body is hidden by the overloads before it. */
function isImplementation(method: Member, index: number, methods: Member[]): boolean {
  return method.functionDef?.hasBody === true && methods[index - 1]?.name === method.name &&
    !methods[index - 1].functionDef?.hasBody;
}

/** The members that a user can reach, static ones first. */
export function membersOf(owner: Members): { text: string; member: Member }[] {
  const withText = (members: Member[] | undefined, textOf: (member: Member) => string) =>
    (members ?? []).map((member) => ({ text: textOf(member), member }));
  return [
    ...withText(owner.constructors, (member) => `constructor${callText(member)}`),
    ...withText(owner.properties, (member) => nameText(member) + after(": ", member.tsType)),
    ...withText(
      owner.indexSignatures,
      ({ params, tsType }) => `[${parameterText(params![0])}]${after(": ", tsType)}`,
    ),
    ...withText(owner.methods?.filter((...place) => !isImplementation(...place)), methodText),
  ]
    .filter(({ member }) => member.accessibility === undefined || member.accessibility === "public")
    .sort((a, b) => Number(b.member.isStatic ?? false) - Number(a.member.isStatic ?? false));
}

/** A declaration without its members. */
export function headText(name: string, { kind, def }: Declaration): string {
  if (kind === "function") return `function ${name}${callText(def)}`;
  if (kind === "variable") {
    return `const ${name}${def.tsType?.kind === "typeLiteral" ? "" : after(": ", def.tsType)}`;
  }
  const generic = name + typeParametersText(def.typeParams);
  if (kind === "typeAlias") return `type ${generic}${after(" = ", def.tsType)}`;
  const parents = typeof def.extends === "string"
    ? def.extends + inAngles(listOf(def.superTypeParams ?? []))
    : listOf(def.extends ?? []);
  const implemented = listOf(def.implements ?? []);
  return `${kind} ${generic}${parents && ` extends ${parents}`}${
    implemented && ` implements ${implemented}`
  }`;
}
