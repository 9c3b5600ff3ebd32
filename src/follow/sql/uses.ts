import { familyOfSqlType, type ParameterType, parametersAt, resultOf, type TypeFamily } from '../../engine/functions';
import type { SqlNode } from '../../query/references';
import { calledFunctionName, childrenOf, constantOf, namesOf } from '../../query/syntax';
import type { Field } from '../fields/field';
import type { Use } from '../fields/reading';

/** What each part of an expression does with the fields right below it. */

export interface FieldAt {
  /** The field that a node names, if it does. */
  (node: SqlNode): Field | undefined;
  /** In a whole query: the kind of a subquery's result, or of a column that one calculates. */
  kindOfResult?(node: SqlNode): TypeFamily | undefined;
}

const ORDERING = /^(min|max|least|greatest)$/;
const BY_SECOND_ARGUMENT = /^(arg_?(min|max).*|(min|max)_by)$/;
const INTERPOLATING = /^(median|mad|quantile|quantile_cont|quantile_disc|approx_quantile)$/;
/** Their result is one of their first argument's values. */
const CHOOSING =
  /^(first|last|any_value|arbitrary|mode|lag|lead|(first|last|nth)_value|arg_?(min|max).*|(min|max)_by)$/;
const JOINING = /^(\|\||concat|concat_ws|string_agg|listagg|group_concat)$/;
const COUNTING = /^(count|approx_count_distinct)$/;
const INTERVALS =
  /^to_(\w+seconds|seconds|minutes|hours|days|weeks|months|quarters|years|decades|centuries|millennia)$/;
/** Words with no brackets that SQL takes for a time. */
export const CLOCK_WORDS = /^(current_date|current_time|current_timestamp|localtime|localtimestamp)$/i;

const USE_OF_KIND: Record<TypeFamily, Use> = { number: 'number', time: 'time', boolean: 'boolean', text: 'text' };

/** What an expression gives, as far as its form shows. An interval counts as a time. */
export function kindOf(node: SqlNode, fieldAt: FieldAt): TypeFamily | undefined {
  const field = fieldAt(node);
  if (field) return (['number', 'time', 'text', 'boolean'] as const).find((kind) => field.held.has(kind));
  const firstKind = (nodes: readonly SqlNode[]): TypeFamily | undefined =>
    nodes.map((inner) => kindOf(inner, fieldAt)).find(Boolean);
  const name = calledFunctionName(node);
  const children = childrenOf(node);
  if (node.class === 'CONSTANT') return familyOfSqlType(constantOf(node)?.type ?? '');
  if (node.class === 'CAST') return castType(node) === 'INTERVAL' ? 'time' : familyOfSqlType(castType(node));
  if (CLOCK_WORDS.test(namesOf(node).join())) return 'time';
  if (node.class === 'COLUMN_REF' || node.class === 'SUBQUERY') return fieldAt.kindOfResult?.(node);
  if (branchesOf(node)) {
    const branches = branchesOf(node) as SqlNode[];
    return firstKind(branches.filter((branch) => !fieldAt(branch))) ?? firstKind(branches);
  }
  if (name === '+' || name === '-')
    return children.some((child) => kindOf(child, fieldAt) === 'time') ? 'time' : 'number';
  if (INTERVALS.test(name) || name === 'date_trunc') return 'time';
  if (JOINING.test(name)) return 'text';
  if (name === 'nullif' || name === 'avg' || [ORDERING, INTERPOLATING, CHOOSING].some((names) => names.test(name))) {
    return firstKind(children.slice(0, 1));
  }
  if (name === '//' || name === '%' || name === 'abs') return 'number';
  if (name) return resultOf(name);
  return /^(COMPARISON|CONJUNCTION|BETWEEN)$/.test(String(node.class)) ? 'boolean' : undefined;
}

export function castType(cast: SqlNode): string {
  return (cast.cast_type as { id: string }).id;
}

/** The alternatives of a CASE or a COALESCE. */
export function branchesOf(node: SqlNode): SqlNode[] | undefined {
  if (node.type === 'OPERATOR_COALESCE') return childrenOf(node);
  if (node.class !== 'CASE') return undefined;
  return [...(node.case_checks as SqlNode[]).map((check) => check.then_expr as SqlNode), node.else_expr as SqlNode];
}

/** For values that are compared with each other. */
export function comparedUse(operands: readonly SqlNode[], isOrdering: boolean, fieldAt: FieldAt): Use {
  const fields = operands.flatMap((operand) => fieldAt(operand) ?? []);
  const others = operands.filter((operand) => !fieldAt(operand));
  const kind = others.map((other) => kindOf(other, fieldAt)).find(Boolean);
  const constants = others.map((other) => constantOf(withoutSign(other)));
  const allAre = (form: RegExp): boolean => constants.every((constant) => constant && form.test(constant.text));
  const onlyHeld = (wanted: TypeFamily): boolean => fields.every(({ held }) => held.size === 1 && held.has(wanted));

  if (kind === 'number') {
    // Beside a constant below 2^53, the nearest double compares as the value itself does.
    if (allAre(/^-?\d{1,15}(\.\d+)?$/)) return 'magnitude';
    return 'number';
  }
  if (kind === 'text') {
    const heldTime = fields.some(({ held }) => held.has('time'));
    if (allAre(/^\d{4}-\d\d-\d\d/) && (isOrdering || heldTime)) return 'time';
    if (allAre(/^-?\d{1,15}(\.\d+)?$/) && onlyHeld('number')) return 'magnitude';
    return allAre(/^(t|f|true|false)$/i) && onlyHeld('boolean') ? 'boolean' : 'text';
  }
  return kind ?? sharedUse(fields, isOrdering);
}

/** For values of which one becomes the result, when the result is to serve `outer`. */
export function mergedUse(branches: readonly SqlNode[], outer: Use, fieldAt: FieldAt): Use {
  const others = branches.filter((branch) => !fieldAt(branch));
  const kind = others.map((other) => kindOf(other, fieldAt)).find(Boolean);
  const fields = branches.flatMap((branch) => fieldAt(branch) ?? []);
  // As in coalesce(seen, '1970-01-01').
  if (kind === 'text') return comparedUse(branches, false, fieldAt) === 'time' ? 'time' : 'text';
  if (kind) return outer === 'whole' ? outer : USE_OF_KIND[kind];
  if (outer === 'spelling' || outer === 'identity') return sharedUse(fields, false);
  return outer === 'value' || outer === 'order' ? sharedUse(fields, outer === 'order') : outer;
}

/** Where only fields meet. */
function sharedUse(fields: readonly Field[], isOrdering: boolean): Use {
  const held = new Set(fields.flatMap((field) => [...field.held]));
  if (fields.length < 2) return isOrdering ? 'order' : 'value';
  const [only] = held.size === 1 ? held : [];
  if (only) return USE_OF_KIND[only];
  if (isOrdering && held.has('number')) return 'number';
  return isOrdering && held.has('time') ? 'time' : 'text';
}

/** For one argument of a call whose result is to serve `outer`. */
export function argumentUse(call: SqlNode, place: number, outer: Use, fieldAt: FieldAt): Use {
  const name = calledFunctionName(call);
  const all = childrenOf(call);
  const held = fieldAt(all[place] as SqlNode)?.held ?? new Set<TypeFamily>();
  const passedOn = /^(number|magnitude|whole|time)$/.test(outer) ? outer : undefined;

  if (COUNTING.test(name)) return 'identity';
  if (JOINING.test(name)) return 'spelling';
  if (name === 'nullif') {
    const use = comparedUse(all, false, fieldAt);
    return use === 'magnitude' ? 'number' : use;
  }
  if (ORDERING.test(name))
    return mergedUse(/^(min|max)$/.test(name) ? all.slice(0, 1) : all, passedOn ?? 'order', fieldAt);
  if (BY_SECOND_ARGUMENT.test(name) && place === 1) return 'order';
  if (CHOOSING.test(name) && place === 0) return passedOn ?? (outer === 'text' ? outer : 'value');
  if (INTERPOLATING.test(name)) return held.has('time') && !held.has('number') ? 'time' : 'number';
  if (name === 'strftime' && place === 0) return 'time';
  if ((name === '+' || name === '-') && all.length === 2) {
    const isTime = all.map((operand) => kindOf(operand, fieldAt) === 'time');
    if (isTime[place] || (isTime[1 - place] && !held.has('number'))) return 'time';
    return isTime[1 - place] ? 'whole' : 'number';
  }
  return acceptedUse(parametersAt(name, place, all.length), held);
}

function acceptedUse(accepted: ReadonlySet<ParameterType>, held: ReadonlySet<TypeFamily>): Use {
  if (accepted.size === 0 || accepted.has('any')) return 'value';
  const choices: [ParameterType, TypeFamily][] = [
    ['text', 'text'],
    ['number', 'number'],
    ['whole', 'number'],
    ['time', 'time'],
    ['boolean', 'boolean'],
  ];
  const possible = choices.filter(([parameter]) => accepted.has(parameter));
  const [parameter] = possible.find(([, kind]) => held.has(kind)) ?? (possible[0] as [ParameterType, TypeFamily]);
  return parameter as Use;
}

function withoutSign(node: SqlNode): SqlNode {
  const [only, ...others] = childrenOf(node);
  return calledFunctionName(node) === '-' && only && others.length === 0 ? only : node;
}
