import { functionNamed } from '../../engine/functions';
import { nodesOf, type SqlNode } from '../../query/references';
import { calledFunctionName, childrenOf, namesOf } from '../../query/syntax';
import { type Field, mainFamilyOf } from '../fields/field';
import { mixedTypesOf, mixedValue, withMixedAsText } from '../fields/mixed';
import { argumentUse, CHOOSING, COLLECTING, JOINING, OVER_ITEMS, SQUARING } from './arguments';
import { equatable, familiesOf, isAdaptable, readAll } from './comparisons';
import { type Context, caught, holdingProblems, report, reportGuarded, withSql } from './context';
import { lambdaBody } from './lambdas';
import { calculated, calculatedNode, carried, read, sortKeysOf, unmixed } from './operands';
import { LAMBDA_FUNCTIONS } from './traits';
import { inputsText, isMixed, isPresent, type Operand, operandOf, type Value } from './value';

// Calls of scalar functions, aggregates and window functions.

/** Compiles a node. It is passed in, since compiling a node and compiling a call need each other. */
export type Compile = (context: Context, node: SqlNode) => Promise<Value>;

/** The square of a larger number, summed over many rows, could overflow a double. */
const LARGEST_TO_SQUARE = '1e140';

export async function call(outer: Context, node: SqlNode, compile: Compile): Promise<Value> {
  const name = calledFunctionName(node);
  const isWindow = node.class === 'WINDOW';
  const isAggregate = isWindow || functionNamed(name)?.isAggregate === true;
  const base = isWindow || !isAggregate ? outer : (outer.beforeAggregation ?? outer);
  // Every row counts for an aggregate, whichever branch of a CASE the aggregate stands in.
  const context = isAggregate ? { ...base, problems: base.rows.problems, isJoinCondition: false } : outer;
  const isSetApart = isAggregate || name === 'unnest' || functionNamed(name)?.isUnstable === true;
  const safe = (inner: Context, operand: Operand): Operand => (isSetApart ? caught(inner, operand) : operand);

  const filterKey = isWindow ? 'filter_expr' : 'filter';
  const filterNode = node[filterKey] as SqlNode | null | undefined;
  const filter = filterNode
    ? safe(context, await read(context, await compile(context, filterNode), 'boolean'))
    : undefined;
  const [{ values, operands, orders }, problems] = await holdingProblems(context, async (inner) => {
    const found = await argumentsOf(inner, node, compile);
    const operands = found.operands.map((operand) => safe(inner, operand));
    return { ...found, operands, orders: await argumentOrders(inner, node, operands, compile) };
  });
  reportGuarded(context, problems, filter ? [`${filter.sql} IS TRUE`] : []);
  const frame = isWindow ? await windowOf(context, node, operands[0], compile) : undefined;

  let result = await calculatedNode(context, (slot) => ({
    ...node,
    children: childrenOf(node).map((child, index) => {
      const operand = slot(operands[index] as Operand);
      if (isLambda(node, child)) return { ...child, expr: operand };
      // A struct's member is named after its column.
      return { ...operand, alias: child.alias || (name === 'struct_pack' ? (namesOf(child).at(-1) ?? '') : '') };
    }),
    ...(filter && { [filterKey]: slot(filter) }),
    ...orders(slot),
    ...frame?.(slot),
  }));
  if (name === '//' && result.type === 'DOUBLE' && result.isFromDoubles)
    result = withSql(result, `trunc(${result.sql})`);
  if (isSetApart) {
    result = { ...withSql(result, context.statement.setApart(result.sql)), mayFail: false, isConstant: false };
    // The arguments belong to other rows, so a problem shows the result instead.
    if (isAggregate) result.inputs = new Map([[name, `${result.sql}::VARCHAR`]]);
  } else result = { ...result, mayFail: !result.isConstant || name === 'error' };
  return asChosenFrom(result, name, values[0]);
}

/** A value of a field is still one after `max` or `lag` has chosen it, or `unnest` has taken it from a list. */
function asChosenFrom(result: Operand, name: string, source: Value | undefined): Operand {
  if (!source || !result.field) return result;
  if (COLLECTING.test(name) && !source.field && !/len|position|contains|unique/.test(name))
    return { ...result, isData: source.inputs.size > 0 };
  if (!CHOOSING.test(name) || !source.isData || !source.field) return result;
  const hasShown = isMixed(result) ? result.hasShown : source.hasShown;
  return { ...result, isData: true, hasShown, field: { ...result.field, name: source.field.name } };
}

function isLambda(node: SqlNode, child: SqlNode): boolean {
  return child.class === 'LAMBDA' && LAMBDA_FUNCTIONS.test(calledFunctionName(node));
}

async function argumentsOf(
  context: Context,
  node: SqlNode,
  compile: Compile,
): Promise<{ values: Value[]; operands: Operand[] }> {
  const name = calledFunctionName(node);
  const values: Value[] = [];
  for (const [index, child] of childrenOf(node).entries()) {
    const isOrdered = /^(min|max|least|greatest)$/.test(name) || (index === 1 && /^(arg_?m|m.._by)/.test(name));
    if (isLambda(node, child)) values.push(await lambdaArgument(context, name, values[0], child, compile));
    else values.push(await (isOrdered ? orderedValue(context, child, compile) : compile(context, child)));
  }
  if (name === 'least' || name === 'greatest') return { values, operands: await extremes(context, values) };
  if (name === 'count' || name === 'approx_count_distinct') {
    const isDistinct = node.distinct === true || name !== 'count';
    return { values, operands: isDistinct ? await equatable(context, values) : values.map(presence) };
  }

  const operands: Operand[] = [];
  for (const [index, value] of values.entries()) {
    const use = argumentUse(name, index, values);
    let operand: Operand;
    if (index === 0 && JOINING.test(name) && isSortedDistinct(node)) operand = await sortableText(context, value);
    else if (index === 0 && OVER_ITEMS.test(name)) operand = await withOrderedItems(context, value as Operand);
    else if (use === 'carried') operand = await carried(context, value);
    else operand = await (use === 'unmixed' ? unmixed(context, value) : read(context, value, use));
    operands.push(SQUARING.test(name) ? squarable(context, operand) : operand);
  }
  return { values, operands };
}

/** A row such as `(amount, id)` is ordered by its members, so each of them is read for an order. */
export async function orderedValue(context: Context, node: SqlNode, compile: Compile): Promise<Value> {
  if (!/^(row|struct_pack|list_value)$/.test(calledFunctionName(node))) return compile(context, node);
  const members = childrenOf(node);
  return compile(
    {
      ...context,
      resolve: async (inner, current) =>
        members.includes(inner)
          ? read(context, await orderedValue(context, inner, compile), 'order')
          : context.resolve(inner, current),
    },
    node,
  );
}

async function lambdaArgument(
  context: Context,
  name: string,
  list: Value | undefined,
  lambda: SqlNode,
  compile: Compile,
): Promise<Operand> {
  const parameters = [...nodesOf(lambda.lhs)].flatMap(namesOf);
  // The parameters of a reduction are not an item and its index.
  const items = /reduce/.test(name) ? undefined : (list as Operand | undefined);
  const body = await lambdaBody(context, items, parameters, async (inner) => {
    const value = await compile(inner, lambda.expr as SqlNode);
    return /filter/.test(name) ? read(inner, value, 'boolean') : carried(inner, value);
  });
  return { ...body, field: undefined, isConstant: false };
}

async function extremes(context: Context, values: readonly Value[]): Promise<Operand[]> {
  const [family = 'text'] = [...familiesOf(values.filter((value) => !isAdaptable(value))), ...familiesOf(values)];
  return readAll(context, values, family);
}

function presence(value: Value): Operand {
  return value.sql === undefined
    ? operandOf(`nullif(${isPresent(value)}, false)`, 'BOOLEAN', [value])
    : (value as Operand);
}

/** A list of mixed values as a list of their main type. */
async function withOrderedItems(context: Context, list: Operand): Promise<Operand> {
  if (list.type === undefined || withMixedAsText(list.type) !== 'VARCHAR[]' || list.type === 'VARCHAR[]')
    return unmixed(context, list);
  const item = await lambdaBody(context, list, ['item'], (inner, value) => read(inner, value, 'order'));
  return calculated(context, [list, item], ([items, body]) => `list_transform(${items}, lambda item: ${body})`);
}

/** Only where the statement has failed: a value that would make `stddev` overflow is left out, as a problem. */
function squarable(context: Context, operand: Operand): Operand {
  if (!context.catches || !context.leavesOutHugeNumbers || operand.type !== 'DOUBLE') return operand;
  const fits = `abs(${operand.sql}) <= ${LARGEST_TO_SQUARE}`;
  report(context, operand, {
    when: `NOT ${fits}`,
    value: inputsText(operand),
    problem: { code: 'calculation_failed', args: {} },
  });
  return withSql(operand, `(CASE WHEN ${fits} THEN ${operand.sql} END)`);
}

function isSortedDistinct(node: SqlNode): boolean {
  return node.distinct === true && ordersIn(node).length > 0;
}

/** With DISTINCT, the order must be the argument itself. This one sorts numbers by value, and then other text. */
async function sortableText(context: Context, value: Value): Promise<Operand> {
  if (!isMixed(value)) return carried(context, value);
  const field = value.field as Field;
  const types = await mixedTypesOf(field, value.hasShown);
  context.statement.recordChoice(value, types.join(' or '));
  const { sql, type } = mixedValue(field.members, types.toReversed());
  return operandOf(`(${sql})`, type, [value]);
}

function ordersIn(node: SqlNode): SqlNode[] {
  return ((node.order_bys as SqlNode | undefined)?.orders ?? node.arg_orders ?? []) as SqlNode[];
}

/** Gives members for a call's node, once its operands have slots. */
type Members = (slot: (operand: Operand) => SqlNode) => SqlNode;

/** The ORDER BY inside the brackets of an aggregate. */
async function argumentOrders(
  context: Context,
  node: SqlNode,
  operands: readonly Operand[],
  compile: Compile,
): Promise<Members> {
  const orders = ordersIn(node);
  if (orders.length === 0) return () => ({});
  const keys = isSortedDistinct(node)
    ? orders.map((order): [SqlNode, Operand] => [order, operands[0] as Operand])
    : await orderKeys(context, orders, compile);
  return (slot) => {
    const placed = keys.map(([order, key]) => ({ ...order, expression: slot(key) }));
    return node.class === 'WINDOW'
      ? { arg_orders: placed }
      : { order_bys: { ...(node.order_bys as SqlNode), orders: placed } };
  };
}

async function orderKeys(
  context: Context,
  orders: readonly SqlNode[],
  compile: Compile,
): Promise<[SqlNode, Operand][]> {
  const keys: [SqlNode, Operand][] = [];
  for (const order of orders) {
    const value = await orderedValue(context, order.expression as SqlNode, compile);
    for (const key of await sortKeysOf(context, value)) keys.push([order, caught(context, key)]);
  }
  return keys;
}

/** What stands in a window function's OVER, and the offset and default of `lag`. */
async function windowOf(
  context: Context,
  node: SqlNode,
  argument: Operand | undefined,
  compile: Compile,
): Promise<Members> {
  const partitions: Operand[] = [];
  for (const partition of node.partitions as SqlNode[])
    partitions.push(caught(context, await carried(context, await compile(context, partition))));
  const keys = await orderKeys(context, node.orders as SqlNode[], compile);
  // A RANGE with an offset takes only one key.
  const hasOffset = /^EXPR_.*RANGE$/.test(String(node.start)) || /^EXPR_.*RANGE$/.test(String(node.end));
  const orders = hasOffset ? keys.slice(0, 1) : keys;

  const others: [string, Operand][] = [];
  for (const key of ['start_expr', 'end_expr', 'offset_expr', 'default_expr'].filter((candidate) => node[candidate])) {
    const value = await compile(context, node[key] as SqlNode);
    const isPlainDefault = key === 'default_expr' && argument?.field && !isMixed(argument);
    const operand = isPlainDefault
      ? read(context, value, mainFamilyOf(argument.field as Field))
      : carried(context, value);
    others.push([key, caught(context, await operand)]);
  }
  return (slot) => ({
    partitions: partitions.map((partition) => slot(partition)),
    orders: orders.map(([order, key]) => ({ ...order, expression: slot(key) })),
    ...Object.fromEntries(others.map(([key, operand]) => [key, slot(operand)])),
  });
}
