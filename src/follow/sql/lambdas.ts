import { identifier } from '../../engine/sql';
import { namesOf } from '../../query/syntax';
import { foldCase } from '../../schema/names';
import { type Context, report } from './context';
import { ASSUMED_FACTS, type Operand, type Value, valueOfColumn } from './value';

/**
 * Compiles the body of a lambda over the items of a list. `parameters` are the names of the item and, if given, of its
 * index. A problem of any item becomes a problem of the row.
 */
export async function lambdaBody(
  context: Context,
  list: Operand | undefined,
  parameters: readonly string[],
  compile: (inner: Context, item: Value) => Promise<Operand>,
): Promise<Operand> {
  const itemType = /^(.*)\[\d*\]$/.exec(list?.type ?? '')?.[1];
  const values = parameters.map((name, index): Operand => {
    const type = index === 0 ? itemType : 'BIGINT';
    const value = valueOfColumn(name, identifier(name), type ?? '', () => ASSUMED_FACTS);
    // A parameter has no value outside the lambda, so a problem cannot show it.
    return itemType
      ? { ...value, inputs: new Map() }
      : { ...value, type: undefined, field: undefined, inputs: new Map() };
  });
  const inner: Context = {
    ...context,
    rows: { problems: [], factsOf: () => ASSUMED_FACTS },
    problems: [],
    catches: false,
    isJoinCondition: false,
    async resolve(node, current) {
      const [name = '', ...members] = namesOf(node);
      const parameter = values[parameters.findIndex((other) => foldCase(other) === foldCase(name))];
      if (!parameter) return context.resolve(node, { ...current, rows: context.rows });
      if (members.length === 0) return parameter;
      const sql = [name, ...members].map(identifier).join('.');
      const query = `SELECT ${sql} FROM (SELECT NULL::${parameter.type} AS ${identifier(name)})`;
      const [column] = (await context.statement.describe(query)) ?? [];
      return {
        ...valueOfColumn(name, sql, column?.type ?? '', () => ASSUMED_FACTS),
        type: column?.type,
        inputs: new Map(),
      };
    },
  };
  const body = await compile(inner, values[0] as Value);

  const head = `lambda ${parameters.map(identifier).join(', ')}`;
  for (const { when, guards, value, problem } of inner.problems) {
    if (!list || !itemType) {
      context.problems.push({ when, guards: [], value, problem });
      continue;
    }
    const badItems = `list_transform(${list.sql}, ${head}: CASE WHEN ${[when, ...guards].join(' AND ')} THEN coalesce(${value}, '') END)`;
    const first = `list_any_value(${badItems})`;
    report(context, { ...list, mayFail: true }, { when: `${first} IS NOT NULL`, value: first, problem });
  }
  return body;
}
