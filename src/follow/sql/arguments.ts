import { type ParameterType, parametersAt, type TypeFamily } from '../../engine/functions';
import { type Field, mainFamilyOf } from '../fields/field';
import type { Use } from '../fields/reading';
import type { Value } from './value';

// What a function does with each of its arguments. Most of it comes from DuckDB's catalog. The functions named here
// take any type, so the catalog does not tell.

/**
 * Besides the uses of a field:
 * - `carried`: the value is passed on, and keeps its type.
 * - `unmixed`: any type will do, but only an ordinary one.
 */
export type ArgumentUse = Use | 'carried' | 'unmixed';

/** Their result is one of their first argument's values. */
export const CHOOSING =
  /^(min|max|first|last|any_value|arbitrary|mode|lag|lead|(first|last|nth)_value|arg_?(min|max).*|(min|max)_by|quantile(_disc)?)$/;
/** They put values in a list or a struct, or take them out. */
export const COLLECTING =
  /^(list|array_agg|row|unnest|flatten|struct_\w+|(list|array)_(value|pack|extract|element|slice|first|last|any_value|reverse|distinct|unique|concat|cat|append|prepend|transform|filter|apply|contains|position|length)|apply|filter|len|length)$/;
/** They order or add up the items of a list. */
export const OVER_ITEMS =
  /^(list|array)_(min|max|sum|avg|product|median|mad|stddev_\w+|var_\w+|sort|reverse_sort|grade_up|aggr|aggregate)$/;
/** They square their argument, and fail for the whole group if that overflows. */
export const SQUARING = /^(stddev(_\w+)?|var(iance|_\w+)|sem|skewness|kurtosis(_pop)?|corr|covar_\w+|regr_\w+)$/;

const BY_SECOND_ARGUMENT = /^(arg_?(min|max).*|(min|max)_by)$/;
const INTERPOLATING = /^(median|mad|quantile|quantile_cont|quantile_disc|approx_quantile)$/;
export const JOINING = /^(\|\||concat|concat_ws|string_agg|listagg|group_concat)$/;

export function argumentUse(name: string, index: number, values: readonly Value[]): ArgumentUse {
  const { field, isData } = values[index] as Value;
  if (!field) return COLLECTING.test(name) || CHOOSING.test(name) || OVER_ITEMS.test(name) ? 'carried' : 'unmixed';
  if (JOINING.test(name)) return 'spelling';
  if (name === 'min' || name === 'max') return index === 0 ? 'order' : 'whole';
  if (BY_SECOND_ARGUMENT.test(name) && index === 1) return 'order';
  if (INTERPOLATING.test(name)) {
    if (!isData) return 'carried';
    return mainFamilyOf(field) === 'time' ? 'time' : 'number';
  }
  if (CHOOSING.test(name) && index === 0) return 'carried';
  if (name === 'strftime' && index === 0) return 'time';
  if ((name === '+' || name === '-') && values.length === 2)
    return termUse(name, values[index] as Value, values[1 - index] as Value);
  const accepted = parametersAt(name, index, values.length);
  if (/^(len|length)$/.test(name)) return 'text';
  if (accepted.size > 0 && !accepted.has('any')) return acceptedUse(accepted, field);
  return COLLECTING.test(name) ? 'carried' : 'unmixed';
}

/** One side of a `+` or a `-`. It is a time only where the other side allows that, so a stray time stops no sum. */
function termUse(operator: string, term: Value, other: Value): Use {
  const [own, others] = [term, other].map(({ field }) => field && mainFamilyOf(field));
  if (term.type === 'DATE' || other.type === 'INTERVAL' || (own === 'time' && !other.field)) return 'time';
  const isTimeOrText = [own, others].every((family) => family === 'time' || family === 'text');
  if (operator === '-' && isTimeOrText && (own === 'time' || others === 'time')) return 'time';
  // Beside a date, a number is a count of days.
  return other.type === 'DATE' ? 'whole' : 'number';
}

/** The first of the field's own families that the function takes, so that a stray value decides nothing. */
function acceptedUse(accepted: ReadonlySet<ParameterType>, { held }: Field): Use {
  const choices: [Use & ParameterType, TypeFamily][] = [
    ['text', 'text'],
    ['number', 'number'],
    ['whole', 'number'],
    ['time', 'time'],
    ['boolean', 'boolean'],
  ];
  const possible = choices.filter(([parameter]) => accepted.has(parameter));
  const own = [...held].flatMap((family) => possible.filter(([, other]) => other === family));
  return ((own[0] ?? possible[0]) as [Use, TypeFamily])[0];
}
