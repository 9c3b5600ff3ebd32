import type { Session } from './session';

// The signatures of DuckDB's functions, used to infer which type a pipeline's SQL expects of a field.

/** A family of SQL types. For example, BIGINT, DOUBLE and DECIMAL are all `number`. */
export type TypeFamily = 'number' | 'time' | 'boolean' | 'text';

/** What an argument may be. `whole` is a number with no fraction. */
export type ParameterType = TypeFamily | 'whole' | 'any';

interface Overload {
  parameters: (ParameterType | undefined)[];
  /** The type of any further arguments (varargs). */
  rest?: ParameterType;
  result?: ParameterType;
}

/** What DuckDB's catalog says of a function. */
export interface SqlFunction {
  isAggregate: boolean;
  /** Not deterministic: another call or statement may give another result, as with `random()` or `now()`. */
  isUnstable: boolean;
  overloads: Overload[];
}

function stableFunction(
  isAggregate: boolean,
  ...overloads: [result: ParameterType, ...parameters: ParameterType[]][]
): SqlFunction {
  return {
    isAggregate,
    isUnstable: false,
    overloads: overloads.map(([result, ...parameters]) => ({ result, parameters })),
  };
}

const NUMBERS: [ParameterType, ParameterType, ParameterType] = ['number', 'number', 'number'];

/**
 * Reading DuckDB's catalog takes as long as a small promotion, so the commonest functions are listed here. So are
 * macros, for which the catalog has no types.
 */
const knownFunctions = new Map<string, SqlFunction>([
  ['count_star', stableFunction(true, ['number'])],
  ['count', stableFunction(true, ['number', 'any'])],
  ['sum', stableFunction(true, ['number', 'number'], ['number', 'boolean'])],
  ['avg', stableFunction(true, ['number', 'number'], ['time', 'time'])],
  ['min', stableFunction(true, ['any', 'any'])],
  ['max', stableFunction(true, ['any', 'any'])],
  ['+', stableFunction(false, ['number', 'number'], NUMBERS, ['time', 'time', 'time'])],
  ['-', stableFunction(false, ['number', 'number'], NUMBERS, ['time', 'time', 'time'])],
  ['*', stableFunction(false, NUMBERS)],
  ['/', stableFunction(false, NUMBERS)],
  ['geomean', stableFunction(true, ['number', 'number'])],
  ['geometric_mean', stableFunction(true, ['number', 'number'])],
  ['wavg', stableFunction(true, NUMBERS)],
  ['weighted_avg', stableFunction(true, NUMBERS)],
  ['json_group_array', stableFunction(true, ['text', 'any'])],
  ['json_group_object', stableFunction(true, ['text', 'any', 'any'])],
  ['fmod', stableFunction(false, NUMBERS)],
  ['fdiv', stableFunction(false, NUMBERS)],
  ['round_even', stableFunction(false, NUMBERS)],
  ['split_part', stableFunction(false, ['text', 'text', 'text', 'whole'])],
  ['date_add', stableFunction(false, ['time', 'time', 'any'])],
  ['days_in_month', stableFunction(false, ['number', 'time'])],
  ['ago', { ...stableFunction(false, ['time', 'any']), isUnstable: true }],
]);
let hasCatalog = false;

interface CatalogRow {
  name: string;
  type: string;
  parameters: (string | null)[];
  rest: string | null;
  result: string | null;
  stability: string | null;
}

/** Reads DuckDB's catalog, once, if any of these names is not yet known. Call this before `functionNamed`. */
export async function loadFunctions(session: Session, names: readonly string[]): Promise<void> {
  if (hasCatalog || names.every((name) => knownFunctions.has(name))) return;
  const rows = await session.rows<CatalogRow>(
    `SELECT function_name AS name, function_type AS type, parameter_types AS parameters, varargs AS rest, return_type AS result, stability
     FROM duckdb_functions() WHERE function_type IN ('scalar', 'aggregate')`,
  );
  const before = new Set(knownFunctions.keys());
  for (const { name, type, parameters, rest, result, stability } of rows.filter((row) => !before.has(row.name))) {
    const found = knownFunctions.get(name) ?? { isAggregate: type === 'aggregate', isUnstable: false, overloads: [] };
    found.isUnstable ||= stability !== 'CONSISTENT';
    found.overloads.push({
      parameters: parameters.map(parameterOf),
      rest: parameterOf(rest),
      result: parameterOf(result),
    });
    knownFunctions.set(name, found);
  }
  hasCatalog = true;
}

export function functionNamed(name: string): SqlFunction | undefined {
  return knownFunctions.get(name);
}

/** The types that a function accepts at one index, when called with `count` arguments. Empty if nothing is known. */
export function parametersAt(name: string, index: number, count: number): Set<ParameterType> {
  const fitting = (knownFunctions.get(name)?.overloads ?? []).filter(({ parameters, rest }) =>
    rest ? parameters.length <= count : parameters.length === count,
  );
  return new Set(
    fitting.flatMap(({ parameters, rest }) => (index < parameters.length ? parameters[index] : rest) ?? []),
  );
}

export function familyOfSqlType(type: string): TypeFamily | undefined {
  return familyOfParameter(parameterOf(type));
}

function familyOfParameter(parameter: ParameterType | undefined): TypeFamily | undefined {
  if (parameter === 'whole') return 'number';
  return parameter === 'any' ? undefined : parameter;
}

function parameterOf(type: string | null): ParameterType | undefined {
  if (type === null || type.endsWith(']')) return undefined;
  if (/^(ANY|[TKV])$/.test(type)) return 'any';
  if (/^U?(TINYINT|SMALLINT|INTEGER|BIGINT|HUGEINT)$/.test(type)) return 'whole';
  if (/^(FLOAT|DOUBLE|DECIMAL)/.test(type)) return 'number';
  if (/^(DATE|TIMESTAMP)/.test(type)) return 'time';
  if (type === 'BOOLEAN') return 'boolean';
  return type === 'VARCHAR' || type === 'JSON' ? 'text' : undefined;
}
