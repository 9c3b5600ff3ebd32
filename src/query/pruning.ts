import { type Column, findColumn } from '../delta/columns';
import type { Add } from '../delta/log/actions';
import { boundKind, mayOverlap, type ValueRange } from '../delta/statistics/skipping';
import { type Session, SqlError } from '../engine/session';
import { literal } from '../engine/sql';
import type { TableReference } from '../lake/find-table';
import { nodesOf, parseQuery, referenceOf, type SqlNode } from './references';

// Data skipping for `silt query`: turns WHERE clauses into tests on each file's statistics.

type FileTest = (file: Add) => boolean;

const EVERY_FILE: FileTest = () => true;
const DAY_MS = 86_400_000;
/** The ends of the range that a comparison bounds, with the column on its left. `x > 5` bounds `from`. */
const ENDS: Record<string, (keyof ValueRange)[]> = {
  COMPARE_EQUAL: ['from', 'to'],
  COMPARE_GREATERTHAN: ['from'],
  COMPARE_GREATERTHANOREQUALTO: ['from'],
  COMPARE_LESSTHAN: ['to'],
  COMPARE_LESSTHANOREQUALTO: ['to'],
};

/**
 * Gives a test for the files of a table that a query may need. It uses comparisons with constants, in each WHERE whose
 * FROM is that table alone. If the query reads the table in any other way, every file is needed.
 */
export async function neededFiles(
  session: Session,
  query: SqlNode,
  table: TableReference,
  columns: readonly Column[],
): Promise<FileTest> {
  const isTable = (node: SqlNode): boolean =>
    referenceOf(node)?.layer === table.layer && referenceOf(node)?.name.toLowerCase() === table.name.toLowerCase();
  const nodes = [...nodesOf(query)];
  const tests: FileTest[] = [];
  for (const use of nodes.filter(isTable)) {
    const select = nodes.find((node) => node.type === 'SELECT_NODE' && node.from_table === use);
    if (!select?.where_clause) return EVERY_FILE;
    const renamesColumns = (use.column_name_alias as unknown[]).length > 0;
    if (select.sample || use.sample || renamesColumns) return EVERY_FILE;
    const conditions = new Conditions(session, String(use.alias || use.table_name), columns);
    tests.push(await conditions.test(select.where_clause as SqlNode));
  }
  return anyOf(tests);
}

function allOf(tests: readonly FileTest[]): FileTest {
  return (file) => tests.every((test) => test(file));
}

function anyOf(tests: readonly FileTest[]): FileTest {
  return (file) => tests.some((test) => test(file));
}

class Conditions {
  readonly #session: Session;
  readonly #alias: string;
  readonly #columns: readonly Column[];

  constructor(session: Session, alias: string, columns: readonly Column[]) {
    this.#session = session;
    this.#alias = alias.toLowerCase();
    this.#columns = columns;
  }

  async test(node: SqlNode): Promise<FileTest> {
    const children = (node.children ?? []) as SqlNode[];
    const { type = '', left, right, input, lower, upper } = node as Record<string, SqlNode> & SqlNode;
    const ends = ENDS[type];
    if (ends) {
      const mirrored = ends.map((end) => (end === 'to' ? 'from' : 'to'));
      const columnOnLeft = await this.#rangeTest(left, right, ends);
      const columnOnRight = await this.#rangeTest(right, left, mirrored);
      return allOf([columnOnLeft, columnOnRight]);
    }
    if (type === 'COMPARE_BETWEEN') {
      const fromLower = await this.#rangeTest(input, lower, ['from']);
      const toUpper = await this.#rangeTest(input, upper, ['to']);
      return allOf([fromLower, toUpper]);
    }
    const tests: FileTest[] = [];
    if (type === 'COMPARE_IN') {
      const [subject, ...items] = children;
      for (const item of items) tests.push(await this.#rangeTest(subject, item, ['from', 'to']));
      return anyOf(tests);
    }
    if (!type.startsWith('CONJUNCTION')) return EVERY_FILE;
    for (const child of children) tests.push(await this.test(child));
    return type === 'CONJUNCTION_AND' ? allOf(tests) : anyOf(tests);
  }

  async #rangeTest(
    subject: SqlNode | undefined,
    constant: SqlNode | undefined,
    ends: readonly (keyof ValueRange)[],
  ): Promise<FileTest> {
    const names = (subject?.type === 'COLUMN_REF' ? subject.column_names : []) as string[];
    const [name = '', qualifier = this.#alias] = names.toReversed();
    const column = qualifier.toLowerCase() === this.#alias ? findColumn(this.#columns, name) : undefined;
    if (!column || !constant) return EVERY_FILE;
    const value = await this.#evaluate(constant, column);
    if (value === undefined) return EVERY_FILE;
    // Text that is compared with a date loses its time of day.
    const from = column.type === 'date' ? Math.floor(Number(value) / DAY_MS) * DAY_MS : value;
    const span = { from: ends.includes('from') ? from : undefined, to: ends.includes('to') ? value : undefined };
    return (file) => mayOverlap(file, column, [span]);
  }

  /** Evaluates a constant, in a form that compares with the column's statistics. Undefined if in any doubt. */
  async #evaluate(expression: SqlNode, column: Column): Promise<string | number | undefined> {
    const kind = boundKind(column);
    const text = serializeTree(expression);
    // A number of 16 digits or more may have been rounded when the tree was parsed.
    if (!kind || ![...nodesOf(expression)].every(isConstant) || /:-?\d{16}/.test(text)) return undefined;
    const emptySelect = await parseQuery(this.#session, 'SELECT 1');
    const template = { ...emptySelect, select_list: [expression] };
    const tree = serializeTree({ error: false, statements: [{ node: template }] });
    const [types, bound] = {
      text: ['VARCHAR', 'v::VARCHAR'],
      number: ['.*INT|INTEGER|DECIMAL.*|DOUBLE', 'v::DOUBLE'],
      time: [
        'VARCHAR|DATE|TIMESTAMP.*',
        column.type === 'date' ? 'epoch_ms(v::DATE)::DOUBLE' : 'floor(epoch_us(v::TIMESTAMPTZ) / 1000)',
      ],
    }[kind];
    try {
      const { sql } = await this.#session.row<{ sql: string }>(
        `SELECT json_deserialize_sql(${literal(tree)}::JSON) AS sql`,
      );
      const [row] = await this.#session.rows<{ value: string | number | null }>(
        `SELECT ${bound} AS value FROM (${sql}) t(v) WHERE typeof(v) SIMILAR TO '${types}'`,
      );
      return row?.value ?? undefined;
    } catch (error) {
      if (error instanceof SqlError) return undefined;
      throw error;
    }
  }
}

/** Whether a part of an expression has the same value for every row. */
function isConstant({ class: name, function_name: called }: SqlNode): boolean {
  return /^(CONSTANT|CAST|FUNCTION|undefined)$/.test(String(name)) && !/random|uuid|nextval/i.test(String(called));
}

/** Drops `query_location`: DuckDB marks an unknown location with a number so large that parsing has rounded it. */
function serializeTree(tree: unknown): string {
  return JSON.stringify(tree, (key, value) => (key === 'query_location' ? undefined : value));
}
