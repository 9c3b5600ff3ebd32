import type { Session } from './session';

/** What a value is, apart from how it is stored. */
export type Kind = 'number' | 'time' | 'boolean' | 'text';

/** What an argument may be. `whole` is a number with no fraction. */
export type Parameter = Kind | 'whole' | 'any';

interface Overload {
  parameters: (Parameter | undefined)[];
  /** For any further arguments. */
  rest?: Parameter;
  result?: Parameter;
}

/** What DuckDB's catalog says of a function. */
export interface SqlFunction {
  isAggregate: boolean;
  /** Another call, or another statement, may give another result. */
  isUnstable: boolean;
  overloads: Overload[];
}

function plain(isAggregate: boolean, ...overloads: [result: Parameter, ...parameters: Parameter[]][]): SqlFunction {
  return {
    isAggregate,
    isUnstable: false,
    overloads: overloads.map(([result, ...parameters]) => ({ result, parameters })),
  };
}

const NUMBERS: [Parameter, Parameter, Parameter] = ['number', 'number', 'number'];

/** Reading the catalog takes as long as a small promotion, so the commonest are here, with macros, which it gives no types. */
const known = new Map<string, SqlFunction>([
  ['count_star', plain(true, ['number'])],
  ['count', plain(true, ['number', 'any'])],
  ['sum', plain(true, ['number', 'number'], ['number', 'boolean'])],
  ['avg', plain(true, ['number', 'number'], ['time', 'time'])],
  ['min', plain(true, ['any', 'any'])],
  ['max', plain(true, ['any', 'any'])],
  ['+', plain(false, ['number', 'number'], NUMBERS, ['time', 'time', 'time'])],
  ['-', plain(false, ['number', 'number'], NUMBERS, ['time', 'time', 'time'])],
  ['*', plain(false, NUMBERS)],
  ['/', plain(false, NUMBERS)],
  ['geomean', plain(true, ['number', 'number'])],
  ['geometric_mean', plain(true, ['number', 'number'])],
  ['wavg', plain(true, NUMBERS)],
  ['weighted_avg', plain(true, NUMBERS)],
  ['json_group_array', plain(true, ['text', 'any'])],
  ['json_group_object', plain(true, ['text', 'any', 'any'])],
  ['fmod', plain(false, NUMBERS)],
  ['fdiv', plain(false, NUMBERS)],
  ['round_even', plain(false, NUMBERS)],
  ['split_part', plain(false, ['text', 'text', 'text', 'whole'])],
  ['date_add', plain(false, ['time', 'time', 'any'])],
  ['days_in_month', plain(false, ['number', 'time'])],
  ['ago', { ...plain(false, ['time', 'any']), isUnstable: true }],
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

/** Makes sure that `functionNamed` knows those of some names that exist. */
export async function loadFunctions(session: Session, names: readonly string[]): Promise<void> {
  if (hasCatalog || names.every((name) => known.has(name))) return;
  const rows = await session.rows<CatalogRow>(
    `SELECT function_name AS name, function_type AS type, parameter_types AS parameters, varargs AS rest, return_type AS result, stability
     FROM duckdb_functions() WHERE function_type IN ('scalar', 'aggregate')`,
  );
  const before = new Set(known.keys());
  for (const { name, type, parameters, rest, result, stability } of rows.filter((row) => !before.has(row.name))) {
    const found = known.get(name) ?? { isAggregate: type === 'aggregate', isUnstable: false, overloads: [] };
    found.isUnstable ||= stability !== 'CONSISTENT';
    found.overloads.push({
      parameters: parameters.map(parameterOf),
      rest: parameterOf(rest),
      result: parameterOf(result),
    });
    known.set(name, found);
  }
  hasCatalog = true;
}

export function functionNamed(name: string): SqlFunction | undefined {
  return known.get(name);
}

/** What a function takes at one place among so many arguments. Empty if nothing is known. */
export function parametersAt(name: string, place: number, count: number): Set<Parameter> {
  const fitting = (known.get(name)?.overloads ?? []).filter(({ parameters, rest }) =>
    rest ? parameters.length <= count : parameters.length === count,
  );
  return new Set(
    fitting.flatMap(({ parameters, rest }) => (place < parameters.length ? parameters[place] : rest) ?? []),
  );
}

/** The kind of a function's result, where that is always the same. */
export function resultOf(name: string): Kind | undefined {
  const results = new Set(known.get(name)?.overloads.map(({ result }) => kindOfParameter(result)));
  return results.size === 1 ? [...results][0] : undefined;
}

export function kindOfSqlType(type: string): Kind | undefined {
  return kindOfParameter(parameterOf(type));
}

function kindOfParameter(parameter: Parameter | undefined): Kind | undefined {
  if (parameter === 'whole') return 'number';
  return parameter === 'any' ? undefined : parameter;
}

function parameterOf(type: string | null): Parameter | undefined {
  if (type === null || type.endsWith(']')) return undefined;
  if (/^(ANY|[TKV])$/.test(type)) return 'any';
  if (/^U?(TINYINT|SMALLINT|INTEGER|BIGINT|HUGEINT)$/.test(type)) return 'whole';
  if (/^(FLOAT|DOUBLE|DECIMAL)/.test(type)) return 'number';
  if (/^(DATE|TIMESTAMP)/.test(type)) return 'time';
  if (type === 'BOOLEAN') return 'boolean';
  return type === 'VARCHAR' || type === 'JSON' ? 'text' : undefined;
}
