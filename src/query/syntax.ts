import { randomBytes } from 'node:crypto';
import { functionNamed } from '../engine/functions';
import { type Session, SqlError } from '../engine/session';
import { literal, parenthesized } from '../engine/sql';
import { Memo } from '../memo';
import { ExactNumber, type Json, parseJson, stringifyJson } from '../shape/json/values';
import { parseQuery, type SqlNode } from './references';

// Parses a pipeline's SQL into DuckDB's syntax tree, and turns parts of that tree back into SQL.

const trees = new Memo<SqlNode>();
const texts = new Memo<string>();
/** `stringifyJson` enforces the limit on a record's nesting. Starting its count here turns that off for SQL trees. */
const ANY_DEPTH = Number.NEGATIVE_INFINITY;

/** A statement's tree, with every number as it was written. It is shared, and must not be changed. */
export function statementTree(session: Session, sql: string): Promise<SqlNode> {
  return trees.get(sql, () => parseQuery(session, sql, (text) => parseJson(text, true)));
}

export async function expressionTree(session: Session, expression: string): Promise<SqlNode> {
  const { select_list: list } = await statementTree(session, `SELECT ${parenthesized(expression)}`);
  const [tree, ...others] = (list ?? []) as SqlNode[];
  if (!tree || others.length > 0) throw new SqlError('Give one SQL expression.');
  return tree;
}

export function childrenOf(node: SqlNode): SqlNode[] {
  return (node.children ?? []) as SqlNode[];
}

/** The lower-case name of the function that a node calls, or else ''. */
export function calledFunctionName(node: SqlNode): string {
  return String(node.function_name ?? '').toLowerCase();
}

/** A call of `date_trunc` or `time_bucket`. Its arguments start with the period and the time. */
export function isTimeBucketCall(node: SqlNode): boolean {
  return /^(date_?trunc|time_bucket)$/.test(calledFunctionName(node));
}

export function namesOf(node: SqlNode): string[] {
  return node.class === 'COLUMN_REF' ? (node.column_names as string[]) : [];
}

export function columnNode(...names: string[]): SqlNode {
  return { class: 'COLUMN_REF', type: 'COLUMN_REF', alias: '', column_names: names };
}

/** A constant's type and value as text. Undefined for anything else, and for NULL. */
export function constantOf(node: SqlNode): { type: string; text: string } | undefined {
  if (node.class !== 'CONSTANT') return undefined;
  const { type, is_null: isNull, value } = node.value as { type: { id: string }; is_null: boolean; value: unknown };
  return isNull ? undefined : { type: type.id, text: value instanceof ExactNumber ? value.text : String(value) };
}

/** The prefix of placeholders. It is random, so that no pipeline's SQL can contain it. */
const MARK = `_silt_${randomBytes(6).toString('hex')}_`;
const MARKS = new RegExp(`${MARK}(\\d+)`, 'g');

/**
 * Mixes SQL text and syntax trees. `node` gives a placeholder for text, to put in a tree, and `text` gives one for a
 * tree, to put in text. `print` replaces the placeholders with SQL.
 */
export class SqlFragments {
  readonly #parts: (string | SqlNode)[] = [];

  node(sql: string): SqlNode {
    return columnNode(this.#mark(`(${sql})`));
  }

  /** For an expression, or a whole query. */
  text(node: SqlNode): string {
    return this.#mark(node);
  }

  async print(session: Session, sql: string): Promise<string> {
    const filled = new Map<string, string>();
    for (const [mark, index] of sql.matchAll(MARKS)) {
      if (filled.has(mark)) continue;
      const part = this.#parts[Number(index)] as string | SqlNode;
      const text = typeof part === 'string' ? part : `(${await printSqlNode(session, part)})`;
      filled.set(mark, await this.print(session, text));
    }
    return sql.replace(MARKS, (mark) => filled.get(mark) as string);
  }

  #mark(part: string | SqlNode): string {
    this.#parts.push(part);
    return `${MARK}${this.#parts.length - 1}`;
  }
}

/** An expression or query as SQL text. For an expression, this is also the name that DuckDB gives its column. */
export async function printSqlNode(session: Session, node: SqlNode): Promise<string> {
  const isExpression = node.class !== undefined;
  const template = await statementTree(session, 'SELECT 1');
  const query = isExpression ? { ...template, select_list: [{ ...node, alias: '' }] } : node;
  const tree = stringifyJson({ error: false, statements: [{ node: query }] } as unknown as Json, ANY_DEPTH);
  return texts.get(tree, async () => {
    const { sql } = await session.row<{ sql: string }>(`SELECT json_deserialize_sql(${literal(tree)}::JSON) AS sql`);
    return isExpression ? sql.slice('SELECT '.length) : sql;
  });
}

/** A copy of a tree in which `replace` has given other nodes for some. It is not asked about what it gives. */
export function replacingNodes<Tree>(tree: Tree, replace: (node: SqlNode) => SqlNode | undefined): Tree {
  if (typeof tree !== 'object' || tree === null || tree instanceof ExactNumber) return tree;
  if (Array.isArray(tree)) return tree.map((item) => replacingNodes(item, replace)) as Tree;
  const members = (): unknown =>
    Object.fromEntries(Object.entries(tree).map(([key, value]) => [key, replacingNodes(value, replace)]));
  return (replace(tree as SqlNode) ?? members()) as Tree;
}

/** Text that is equal for equal expressions, however they are formatted or named. */
export function expressionKey(node: SqlNode): string {
  return JSON.stringify({ ...node, alias: '' }, (key, value) => {
    if (key === 'column_names') return String(value).toLowerCase();
    return key === 'query_location' ? undefined : value;
  });
}

/** Whether a node calls an aggregate function, and not as a window function. */
export function isAggregateCall(node: SqlNode): boolean {
  return node.class === 'FUNCTION' && functionNamed(calledFunctionName(node))?.isAggregate === true;
}
