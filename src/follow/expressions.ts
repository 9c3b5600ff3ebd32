import { type Column, findColumn, storable } from '../delta/columns';
import type { Rows } from '../delta/scan';
import { type Session, SqlError, withSession } from '../engine/session';
import { enclosed } from '../engine/sql';
import { SiltError } from '../errors';
import { dataColumn } from '../schema/columns';
import { cleanName } from '../schema/names';
import { suggestion } from '../text';
import { computedPath, nullColumn, type Projected, project, unchanged } from './projection';

/** A pipeline asks for something that its data cannot give. Only that table waits; it catches up once this is mended. */
export class DefinitionError extends SiltError {}

const NOT_YET = 'If records may lack it for a while, list it under "optional".';

/** A pipeline's SQL for one table. When a statement fails, it finds the expression that is to blame. */
export class Expressions {
  readonly session: Session;
  readonly #table: string;
  readonly #optional: readonly Column[];
  /** By label. The latest use counts, since the files of earlier ones may be gone. */
  readonly #used = new Map<string, { expression: string; trial: string }>();

  private constructor(session: Session, table: string, optional: Record<string, string>) {
    this.session = session;
    this.#table = table;
    this.#optional = Object.entries(optional).map(([name, type]) => dataColumn(name, type, computedPath(name)));
  }

  static within<T>(
    table: string,
    optional: Record<string, string> | undefined,
    action: (sql: Expressions) => Promise<T>,
  ): Promise<T> {
    return withSession(async (session) => {
      const sql = new Expressions(session, table, optional ?? {});
      try {
        return await action(sql);
      } catch (error) {
        throw error instanceof SqlError ? await sql.#blame(error) : error;
      }
    });
  }

  /** The rows as expressions see them: an optional column that has not appeared yet is null. */
  scope(rows: Rows): Rows {
    const missing = this.#optional.filter(({ name }) => !findColumn(rows.columns, name));
    return missing.length === 0
      ? rows
      : project(rows.sql, [...rows.columns.map(unchanged), ...missing.map(nullColumn)]);
  }

  /** A column that the pipeline names. */
  column(rows: Rows, label: string, name: string): Column {
    const found = findColumn(rows.columns, name) ?? findColumn(this.#optional, name);
    if (found) return found;
    const hint = suggestion(
      name,
      rows.columns.map((column) => column.name),
    );
    throw this.error(`${label} names the column "${name}", which its input lacks. ${hint} ${NOT_YET}`);
  }

  /** An expression over `from`, ready to be put in a statement. */
  use(from: Rows, label: string, expression: string, isAggregate = false): string {
    const trial = `SELECT ${enclosed(expression)} AS value FROM (${from.sql})${isAggregate ? ' GROUP BY ()' : ''}`;
    this.#used.set(label, { expression, trial });
    return enclosed(expression);
  }

  /** The rows that meet a condition. */
  filter(rows: Rows, condition: string | undefined): Rows {
    if (condition === undefined) return rows;
    const scope = this.scope(rows);
    return project(scope.sql, rows.columns.map(unchanged), this.use(scope, 'where', condition));
  }

  /** Named expressions as columns, each in the type that Delta stores it in. */
  async compute(
    from: Rows,
    label: string,
    expressions: Record<string, string>,
    areAggregates = false,
  ): Promise<Projected[]> {
    const entries = Object.entries(expressions).map(([name, expression]) => ({
      name,
      sql: this.use(from, `${label} "${name}"`, expression, areAggregates),
    }));
    if (entries.length === 0) return [];
    const types = await this.session.describe(
      `SELECT ${entries.map(({ sql }, index) => `${sql} AS c${index}`)} FROM (${from.sql})`,
    );
    return entries.map(({ name, sql: expression }, index) => {
      const { type, sql } = storable(expression, types[index]?.type as string);
      return { column: dataColumn(cleanName(name), type, computedPath(name)), sql };
    });
  }

  error(problem: string): DefinitionError {
    return new DefinitionError(`${this.#table}: ${problem}`);
  }

  async #blame(failure: SqlError): Promise<DefinitionError> {
    for (const [label, { expression, trial }] of this.#used) {
      try {
        await this.session.run(`SELECT max(hash(value)) FROM (${trial})`);
      } catch (error) {
        if (!(error instanceof SqlError)) throw error;
        const remedy = /Referenced column/.test(error.message) ? NOT_YET : 'Correct it in the pipeline.';
        return this.error(`${label}, ${expression}, failed. ${oneLine(error.message)} ${remedy}`);
      }
    }
    const all = [...this.#used.values()].map(({ expression }) => expression).join('; ');
    return this.error(`${oneLine(failure.message)}${all && ` Check its expressions: ${all}`}`);
  }
}

export function oneLine(message: string): string {
  return message.replace(/\s*\n\s*/g, ' ').replace(/[.!]?$/, '.');
}
