import { functionNamed } from '../../engine/functions';
import type { PipelineFinding } from '../../lake/report';
import { nodesOf, type SqlNode } from '../../query/references';
import { calledFunctionName, childrenOf, namesOf } from '../../query/syntax';
import { foldCase } from '../../schema/names';

// What can be told of an expression from its syntax tree alone.

/** Words with no brackets that SQL takes for a time. */
export const CLOCK_WORDS = /^(current_date|current_time|current_timestamp|localtime|localtimestamp)$/i;

export const LAMBDA_FUNCTIONS = /^((list|array)_\w+|apply|filter|reduce)$/;

/** Whether it may stand inside TRY, and gives the same in every statement. */
export function canBeTried(expression: SqlNode): boolean {
  return ![...nodesOf(expression)].some((node) => {
    const called = functionNamed(calledFunctionName(node));
    if (called?.isAggregate || called?.isUnstable || calledFunctionName(node) === 'unnest') return true;
    return /^(SUBQUERY|WINDOW|STAR)$/.test(String(node.class)) || CLOCK_WORDS.test(namesOf(node).join());
  });
}

/** Comparisons and choices cannot fail, and casts are made so that they do not. */
export function mayFail(expression: SqlNode): boolean {
  return [...nodesOf(expression)].some(
    (node) => node.class === 'FUNCTION' || node.class === 'LAMBDA' || /^ARRAY_/.test(String(node.type)),
  );
}

/** The `name` of each `name.upper()`, which the parser takes for a schema. */
export function methodReceiversIn(tree: SqlNode): string[] {
  const calls = [...nodesOf(tree)].filter((node) => node.class === 'FUNCTION' && node.schema && node.schema !== 'main');
  return calls.map(({ schema }) => String(schema));
}

export function functionsIn(tree: SqlNode): string[] {
  return [...nodesOf(tree)].map(calledFunctionName).filter(Boolean);
}

/** The column references that only the input can answer: none in a subquery, no lambda's parameter, and no clock. */
export function freeReferences(expression: SqlNode): SqlNode[] {
  const nodes = [...nodesOf(expression)];
  const inner = new Set(nodes.flatMap((node) => [...nodesOf(node.subquery)]));
  const lambdas = nodes.filter((node) => LAMBDA_FUNCTIONS.test(calledFunctionName(node))).flatMap(childrenOf);
  const parameters = lambdas.flatMap((lambda) => [...nodesOf(lambda.lhs)].flatMap(namesOf)).map(foldCase);
  return nodes.filter((node) => {
    const [name] = namesOf(node);
    return name !== undefined && !inner.has(node) && !parameters.includes(foldCase(name)) && !CLOCK_WORDS.test(name);
  });
}

export const OVER_A_BATCH: Omit<PipelineFinding, 'configPath'> = {
  name: 'OVER',
  finding: { code: 'expression_sees_one_batch', args: {} },
  isMistake: true,
};

/** Whether it has an OVER that reaches past one record or event, whose rows always come together. */
export function seesOnlyItsBatch(expression: SqlNode): boolean {
  const inner = new Set([...nodesOf(expression)].flatMap((node) => [...nodesOf(node.subquery)]));
  return [...nodesOf(expression)].some((node) => {
    if (node.class !== 'WINDOW' || inner.has(node)) return false;
    const keys = (node.partitions as SqlNode[]).flatMap(namesOf);
    const isWithin = (...names: string[]): boolean => names.every((name) => keys.includes(name));
    return !isWithin('_partition', '_sequence') && !isWithin('_file', '_index');
  });
}

const CLOCK_FUNCTIONS =
  /^(now|today|ago|transaction_timestamp|(get_)?current_(date|time|timestamp|localtime|localtimestamp))$/;

/** The first part of a query or expression that reads the clock, such as `now()`. */
export function clockIn(tree: SqlNode): string | undefined {
  for (const node of nodesOf(tree)) {
    const name = calledFunctionName(node);
    // With one argument, `age` counts up to today.
    if (CLOCK_FUNCTIONS.test(name) || (name === 'age' && (node.children as unknown[]).length === 1)) return `${name}()`;
    if (CLOCK_WORDS.test(namesOf(node).join())) return namesOf(node).join();
  }
  return undefined;
}

/** The first function of a query or expression that gives another result each time, such as `random()`. */
export function volatileIn(tree: SqlNode): string | undefined {
  const names = [...nodesOf(tree)].map(calledFunctionName);
  const name = names.find((other) => other !== 'error' && functionNamed(other)?.isUnstable);
  return name && `${name}()`;
}
