import { nodesOf, type SqlNode } from '../../../query/references';
import { printSqlNode, SqlFragments, statementTree } from '../../../query/syntax';
import type { Field } from '../../fields/field';
import type { RowSource } from '../context';
import type { Statement } from '../statement';
import type { Scope } from './scope';

/** What a query needs to know about the pipeline and about its input tables' fields. */
export interface QueryEnvironment {
  /** Whether a calculation that fails gives null and a problem. That is slower, so it is tried only after a failure. */
  catches: boolean;
  /** The names of the input tables' fields, to suggest one in an error. */
  fieldNames: readonly string[];
  /** The column of a field whose name differs from another's only by case: `amount_2` for `amount`, say. */
  columnsOfTwin(name: string): string[];
  /** The field for a name that no table in reach has, if the pipeline allows that: an optional one, say. */
  absentField(name: string): Field | undefined;
  /** Whether a text column of this name can have come from a field with times in its text. */
  mayHoldTimes(name: string): Promise<boolean>;
  /** The table that has the position of a row whose own table has none, as in a subquery of an expression. */
  outerTable?: string;
}

/** Rows that some problems are to be looked for in, once the whole query is compiled. */
export interface Searchable extends RowSource {
  /** Queries for `unnestProblems`. `expression` is the name that the problems are recorded under. */
  searches(expression: string): Promise<string[]>;
}

/** Compiles a query inside another. It is passed around, since queries and their clauses need each other. */
export type CompileQuery = (compilation: Compilation, query: SqlNode, scope: Scope) => Promise<SqlNode>;

/** What the parts of one query share while it is compiled. Queries stay syntax trees, with expressions in them as text. */
export class Compilation {
  readonly statement: Statement;
  readonly environment: QueryEnvironment;
  readonly sources: Searchable[] = [];
  readonly #compileQuery: CompileQuery;
  readonly #fragments = new SqlFragments();
  #aliases = 0;

  constructor(statement: Statement, environment: QueryEnvironment, compileQuery: CompileQuery) {
    this.statement = statement;
    this.environment = environment;
    this.#compileQuery = compileQuery;
  }

  query(query: SqlNode, scope: Scope): Promise<SqlNode> {
    return this.#compileQuery(this, query, scope);
  }

  newAlias(): string {
    return `_silt_subquery_${this.#aliases++}`;
  }

  /** A node that stands for an expression's SQL. */
  node(sql: string, alias: unknown = ''): SqlNode {
    return { ...this.#fragments.node(this.statement.expand(sql)), alias };
  }

  async print(query: SqlNode): Promise<string> {
    const { session } = this.statement;
    return this.#fragments.print(session, await printSqlNode(session, query));
  }

  /** `SELECT *` with some clauses. */
  async select(clauses: SqlNode): Promise<SqlNode> {
    const blank = await statementTree(this.statement.session, 'SELECT 1');
    const all = await statementTree(this.statement.session, 'SELECT *');
    return { ...blank, select_list: all.select_list, ...clauses };
  }

  /** The text after FROM. */
  async printFrom(from: SqlNode): Promise<string> {
    if (from.type === 'EMPTY') return '(SELECT 1)';
    return (await this.print(await this.select({ from_table: from }))).slice('SELECT * FROM '.length);
  }

  /** A query as a table in a FROM. */
  async asTable(query: SqlNode, alias: string): Promise<SqlNode> {
    const table = (await statementTree(this.statement.session, 'FROM (SELECT 1)')).from_table as SqlNode;
    return { ...table, alias, subquery: { ...(table.subquery as SqlNode), node: query } };
  }

  parse(sql: string): Promise<SqlNode> {
    return statementTree(this.statement.session, sql);
  }
}

/** The tables and subqueries of a FROM. */
export function tablesOf(from: SqlNode): SqlNode[] {
  if (from.type === 'EMPTY') return [];
  return from.type === 'JOIN' ? [...tablesOf(from.left as SqlNode), ...tablesOf(from.right as SqlNode)] : [from];
}

export function aliasOf(table: SqlNode): string {
  return String(table.alias || table.table_name || '');
}

/** The nodes of an expression, without those of its subqueries. */
export function ownNodesOf(part: unknown): SqlNode[] {
  const nodes = [...nodesOf(part)];
  const inner = new Set(nodes.flatMap((node) => [...nodesOf(node.subquery)]));
  return nodes.filter((node) => !inner.has(node));
}
