import { sqlType } from '../../../delta/columns';
import { SqlError } from '../../../engine/session';
import { identifier, identifiers } from '../../../engine/sql';
import type { SqlNode } from '../../../query/references';
import { namesOf } from '../../../query/syntax';
import { POSITION_COLUMNS } from '../../../schema/columns';
import { suggestion } from '../../../text';
import type { Member } from '../../fields/field';
import { type HasShown, TIMES_IN_TEXT } from '../../fields/reading';
import { anyOf, problemListOf } from '../../problems';
import type { Context, PossibleProblem, Subquery } from '../context';
import { testsOf } from '../results';
import { type Operand, type Value, valueOfColumn, valueOfField } from '../value';
import { aliasOf, type Compilation, type Searchable, tablesOf } from './compilation';
import type { Scope } from './scope';

/**
 * The rows that one clause of a query sees: the joined rows for a WHERE, the groups for a HAVING. Whatever must be known
 * of an expression in that clause is found by selecting it from these rows: its type, its facts and its problems.
 */
export class ClauseRows implements Searchable {
  readonly problems: PossibleProblem[] = [];
  /** The SELECT's clauses that come before this one. */
  clauses: SqlNode;
  /** Groups have no position in bronze. */
  isGrouped = false;
  /** A row that fails in a join's condition is not among the joined rows, so it is looked for in its own table. */
  isJoinCondition = false;
  readonly #compilation: Compilation;
  readonly #scope: Scope;

  constructor(compilation: Compilation, scope: Scope, clauses: SqlNode) {
    this.#compilation = compilation;
    this.#scope = scope;
    this.clauses = clauses;
    compilation.sources.push(this);
  }

  get #from(): SqlNode {
    return this.clauses.from_table as SqlNode;
  }

  /** The context of an expression in this clause, in which a name means a column. */
  context(): Context {
    return {
      statement: this.#compilation.statement,
      rows: this,
      problems: this.problems,
      catches: this.#compilation.environment.catches,
      leavesOutHugeNumbers: true,
      isJoinCondition: this.isJoinCondition,
      resolve: async (node) => (await this.column(node)) ?? this.absentColumn(node),
      subquery: (query) => this.#subquery(query),
    };
  }

  /** The column that a node names, if the binder finds one. */
  async column(node: SqlNode, site: string = this.#compilation.statement.siteOf(node)): Promise<Value | undefined> {
    const { environment } = this.#compilation;
    const names = namesOf(node);
    const name = names.at(-1);
    if (node.class === 'POSITIONAL_REFERENCE') return this.#column(`#${node.index}`, `#${node.index}`, site);
    if (name === undefined) return undefined;
    for (const candidate of [...environment.columnsOfTwin(name), name]) {
      const sql = [...names.slice(0, -1), candidate].map(identifier).join('.');
      // A missing column of such a name would be taken for a function, and give every row the same user's name.
      if (names.length === 1 && BARE_WORDS.test(name) && !(await this.#hasColumn(name))) return undefined;
      const found = await this.#column(name, sql, site);
      if (found) return found;
    }
    return undefined;
  }

  absentColumn(node: SqlNode): Value | undefined {
    const names = namesOf(node);
    const name = names.at(-1);
    const field = name === undefined ? undefined : this.#compilation.environment.absentField(name);
    if (!field && BARE_WORDS.test(names.join('.')))
      throw new SqlError(
        `Its tables have no column "${name}". ${suggestion(name as string, this.#compilation.environment.fieldNames)}`,
      );
    return field && valueOfField(field, async () => false);
  }

  factsOf(site: string, members: readonly Member[], name = ''): HasShown {
    const { statement, environment } = this.#compilation;
    const facts = statement.factsOf(site, members, async (condition) => {
      const bound = await this.#scope.bind(await this.#select(`${condition} AS _silt_shown`));
      if (!bound) return false;
      return (await statement.session.rows(`FROM (${bound.sql}) WHERE _silt_shown LIMIT 1`)).length > 0;
    });
    return async (fact, when) =>
      (fact !== TIMES_IN_TEXT || (await environment.mayHoldTimes(name))) && facts(fact, when);
  }

  async searches(expression: string): Promise<string[]> {
    const byTable = new Map<SqlNode | undefined, PossibleProblem[]>();
    for (const problem of this.problems) {
      const table = this.isGrouped ? undefined : await this.#tableOf(problem);
      const own = table && this.isJoinCondition ? await this.#withinTable(table, problem) : problem;
      byTable.set(table, [...(byTable.get(table) ?? []), own]);
    }
    const searches: string[] = [];
    for (const [table, problems] of byTable) {
      const checks = testsOf(this.#compilation.statement, problems).map((test) => ({ ...test, expression }));
      const members = [`_silt_cases: ${problemListOf(checks)}`, ...(await this.#position(table))];
      const list = [`{${members.join(', ')}} AS _silt_found`, `${anyOf(checks)} AS _silt_has_problem`];
      const clauses = table && this.isJoinCondition ? { from_table: table } : this.clauses;
      const bound = await this.#scope.bind(await this.#select(list, clauses));
      if (!bound)
        throw new SqlError('Silt cannot look for unreadable values in this form of SQL. Write it with a subquery.');
      searches.push(`SELECT unnest(_silt_found) FROM (${bound.sql}) WHERE _silt_has_problem`);
    }
    return searches;
  }

  /** A query over these rows. Each item of `list` ends with its alias. */
  async #select(list: string | readonly string[], clauses: SqlNode = this.clauses): Promise<string> {
    const compilation = this.#compilation;
    const items = [list].flat().map((item) => {
      const at = item.lastIndexOf(' AS ');
      return compilation.node(item.slice(0, at), item.slice(at + ' AS '.length));
    });
    return compilation.print(await compilation.select({ ...clauses, select_list: items }));
  }

  async #column(name: string, sql: string, site: string): Promise<Operand | undefined> {
    const from = await this.#compilation.printFrom(this.#from);
    const bound = await this.#scope.bind(`SELECT ${sql} AS _silt_value FROM ${from}`);
    const type = bound?.columns[0]?.type;
    if (type === undefined) return undefined;
    // DuckDB cannot bind a group's column inside TRY.
    const column = this.#compilation.statement.setApart(sql);
    return valueOfColumn(name, column, type, (members) => this.factsOf(site, members, name));
  }

  async #hasColumn(name: string): Promise<boolean> {
    const bound = await this.#scope.bind(`SELECT * FROM ${await this.#compilation.printFrom(this.#from)}`);
    return bound?.columns.some((column) => column.name.toLowerCase() === name.toLowerCase()) ?? false;
  }

  async #subquery(query: SqlNode): Promise<Subquery> {
    const compilation = this.#compilation;
    const scope = this.#scope.correlatedWith(await compilation.printFrom(this.#from));
    return resultOf(compilation, await compilation.query(query, scope), scope);
  }

  /** The one table of the FROM that a problem is about, if it is about only one. */
  async #tableOf({ when, value }: PossibleProblem): Promise<SqlNode | undefined> {
    const tables = tablesOf(this.#from);
    if (tables.length === 1) return tables[0];
    for (const table of tables) if (await this.#bindsIn(table, `${when} AND ${value} IS NULL`)) return table;
    return undefined;
  }

  async #withinTable(table: SqlNode, problem: PossibleProblem): Promise<PossibleProblem> {
    const guards: string[] = [];
    for (const guard of problem.guards) if (await this.#bindsIn(table, guard)) guards.push(guard);
    return { ...problem, guards };
  }

  async #bindsIn(table: SqlNode, sql: string): Promise<boolean> {
    return (await this.#scope.bind(`SELECT ${sql} FROM ${await this.#compilation.printFrom(table)}`)) !== undefined;
  }

  /** Struct members for the columns that trace a row back to its event or file. */
  async #position(table: SqlNode | undefined): Promise<string[]> {
    const { outerTable } = this.#compilation.environment;
    if (outerTable && !this.isGrouped) return POSITION_COLUMNS.map(({ name }) => `${name}: ${outerTable}.${name}`);
    const bound = table && (await this.#scope.bind(`SELECT * FROM ${await this.#compilation.printFrom(table)}`));
    if (!table || !bound) return [];
    const qualifier = aliasOf(table) ? `${identifier(aliasOf(table))}.` : '';
    const present = POSITION_COLUMNS.filter(({ name }) => bound.columns.some((column) => column.name === name));
    return present.map(({ name, type }) => `${name}: TRY_CAST(${qualifier}${name} AS ${sqlType(type)})`);
  }
}

const BARE_WORDS = /^(user|session_user|current_(user|role|catalog|schema))$/i;

/** A compiled query's columns, as values that other columns can be calculated from. */
export async function resultOf(
  compilation: Compilation,
  query: SqlNode,
  scope: Scope,
): Promise<Subquery & { names: string[] }> {
  const { statement } = compilation;
  const sql = await compilation.print(query);
  const described = (await scope.bind(sql))?.columns ?? [];
  const names = described.map(({ name }) => name);
  const table = { ...(await compilation.asTable(query, '_silt_result')), column_name_alias: names };
  const rows = new ClauseRows(compilation, scope, { from_table: table });
  const site = statement.nextSite();
  const columns = described.map(({ name, type }): Operand => {
    const own = `${site}.${name}`;
    const value = valueOfColumn(name, statement.setApart(identifier(name)), type, (members) =>
      rows.factsOf(own, members, name),
    );
    return { ...value, site: own };
  });
  return {
    names,
    columns,
    context: rows.context(),
    select(list) {
      if (list.length === 0) return sql;
      const items = list.map(
        (operand, index) => `${statement.expand(operand.sql)} AS ${identifier(names[index] as string)}`,
      );
      return `SELECT ${items.join(', ')} FROM (${sql}) _silt_result(${identifiers(names)})`;
    },
  };
}
