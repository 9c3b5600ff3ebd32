import type { ResultColumn, Statement } from '../statement';

/** A table that a query reads. */
export interface InputTable {
  /** Its name in the compiled query. */
  alias: string;
  sql: string;
  /** The same columns with no rows, so that the binder opens no file. */
  emptySql: string;
}

/** Something around a subquery that gives it more names: a WITH, or the FROM of an outer query. */
interface Surrounding {
  wrap(sql: string): string;
  /** An outer FROM is put in only for a query that needs it, since it repeats the query for each outer row. */
  isOuterFrom: boolean;
}

export interface BoundQuery {
  /** A statement that runs by itself. */
  sql: string;
  columns: ResultColumn[];
}

/**
 * What one part of a query can see. It knows no names. It puts a question into the same surroundings as that part, and
 * DuckDB's binder answers it: which type a column has, say.
 */
export class Scope {
  readonly statement: Statement;
  readonly #inputs: readonly InputTable[];
  /** The innermost first. */
  readonly #surroundings: readonly Surrounding[];

  constructor(statement: Statement, inputs: readonly InputTable[], surroundings: readonly Surrounding[] = []) {
    this.statement = statement;
    this.#inputs = inputs;
    this.#surroundings = surroundings;
  }

  /** `clause` gives the text of a WITH. It is asked each time, since a recursive one is completed later. */
  withCommonTables(clause: () => string): Scope {
    return this.#inside({ wrap: (sql) => `${clause()} SELECT * FROM (${sql})`, isOuterFrom: false });
  }

  /** The scope of a subquery that may refer to the columns of `from`. */
  correlatedWith(from: string): Scope {
    return this.#inside({
      wrap: (sql) => `SELECT _silt_inner.* FROM ${from}, (${sql}) _silt_inner`,
      isOuterFrom: true,
    });
  }

  /** Undefined if the query does not bind here. */
  async bind(query: string): Promise<BoundQuery | undefined> {
    const outerFroms = this.#surroundings.filter(({ isOuterFrom }) => isOuterFrom);
    for (let count = 0; count <= outerFroms.length; count++) {
      const omitted = outerFroms.slice(count);
      const used = this.#surroundings.filter((surrounding) => !omitted.includes(surrounding));
      const sql = used.reduce((inner, { wrap }) => wrap(inner), this.statement.expand(query));
      const columns = await this.statement.describe(this.#withInputs(sql, 'emptySql'));
      if (columns) return { sql: this.#withInputs(sql, 'sql'), columns };
    }
    return undefined;
  }

  /** The outermost query with its tables, whether it binds or not. */
  withInputs(query: string): string {
    return this.#withInputs(this.statement.expand(query), 'sql');
  }

  #withInputs(sql: string, form: 'sql' | 'emptySql'): string {
    const tables = this.#inputs.map((input) => `${input.alias} AS NOT MATERIALIZED (${input[form]})`);
    return tables.length === 0 ? sql : `WITH ${tables.join(', ')} SELECT * FROM (${sql})`;
  }

  #inside(surrounding: Surrounding): Scope {
    return new Scope(this.statement, this.#inputs, [surrounding, ...this.#surroundings]);
  }
}
