import { type Column, findColumn } from '../delta/columns';
import type { Add } from '../delta/log/actions';
import { boundKind, mayOverlap, type Span } from '../delta/statistics/skipping';
import { type Session, SqlError } from '../engine/session';
import { literal } from '../engine/sql';
import type { TableReference } from '../lake/find-table';
import { type Node, nodesOf, parseQuery, referenceOf } from './references';

type FileTest = (file: Add) => boolean;

const EVERY_FILE: FileTest = () => true;
const DAY_MS = 86_400_000;
/** Which end of a column's span a comparison fixes, when the column is on its left. */
const ENDS: Record<string, (keyof Span)[]> = {
  COMPARE_EQUAL: ['from', 'to'],
  COMPARE_GREATERTHAN: ['from'],
  COMPARE_GREATERTHANOREQUALTO: ['from'],
  COMPARE_LESSTHAN: ['to'],
  COMPARE_LESSTHANOREQUALTO: ['to'],
};

/** Tells which of a table's files a query may need, from the comparisons with constants in each WHERE that is right over the table. */
export async function neededFiles(
  session: Session,
  query: Node,
  table: TableReference,
  columns: readonly Column[],
): Promise<FileTest> {
  const isTable = (node: Node): boolean =>
    referenceOf(node)?.layer === table.layer && referenceOf(node)?.name.toLowerCase() === table.name.toLowerCase();
  const nodes = [...nodesOf(query)];
  const tests: FileTest[] = [];
  for (const use of nodes.filter(isTable)) {
    const select = nodes.find((node) => node.type === 'SELECT_NODE' && node.from_table === use);
    if (!select?.where_clause) return EVERY_FILE;
    const renamesColumns = (use.column_name_alias as unknown[]).length > 0;
    if (select.sample || use.sample || renamesColumns) return EVERY_FILE;
    const conditions = new Conditions(session, String(use.alias || use.table_name), columns);
    tests.push(await conditions.test(select.where_clause as Node));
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

  async test(node: Node): Promise<FileTest> {
    const children = (node.children ?? []) as Node[];
    const { type = '', left, right, input, lower, upper } = node as Record<string, Node> & Node;
    const ends = ENDS[type];
    if (ends) {
      const mirrored = ends.map((end) => (end === 'to' ? 'from' : 'to'));
      const columnOnLeft = await this.#bounded(left, right, ends);
      const columnOnRight = await this.#bounded(right, left, mirrored);
      return allOf([columnOnLeft, columnOnRight]);
    }
    if (type === 'COMPARE_BETWEEN') {
      const fromLower = await this.#bounded(input, lower, ['from']);
      const toUpper = await this.#bounded(input, upper, ['to']);
      return allOf([fromLower, toUpper]);
    }
    const tests: FileTest[] = [];
    if (type === 'COMPARE_IN') {
      const [subject, ...items] = children;
      for (const item of items) tests.push(await this.#bounded(subject, item, ['from', 'to']));
      return anyOf(tests);
    }
    if (!type.startsWith('CONJUNCTION')) return EVERY_FILE;
    for (const child of children) tests.push(await this.test(child));
    return type === 'CONJUNCTION_AND' ? allOf(tests) : anyOf(tests);
  }

  async #bounded(
    subject: Node | undefined,
    constant: Node | undefined,
    ends: readonly (keyof Span)[],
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

  /** An expression's value, as statistics of the column can be compared with it. Undefined unless that is certain. */
  async #evaluate(expression: Node, column: Column): Promise<string | number | undefined> {
    const kind = boundKind(column);
    const text = serializeTree(expression);
    // Longer numbers were rounded when the tree was read.
    if (!kind || ![...nodesOf(expression)].every(isPlain) || /:-?\d{16}/.test(text)) return undefined;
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
function isPlain({ class: name, function_name: called }: Node): boolean {
  return /^(CONSTANT|CAST|FUNCTION|undefined)$/.test(String(name)) && !/random|uuid|nextval/i.test(String(called));
}

/** An unknown location is a number too large to have survived reading. */
function serializeTree(tree: unknown): string {
  return JSON.stringify(tree, (key, value) => (key === 'query_location' ? undefined : value));
}
