import { rmSync } from 'node:fs';
import { copyFile, writeFile } from 'node:fs/promises';
import type { DuckDBConnection } from '@duckdb/node-api';
import { EnvironmentError, messageOf, SiltError } from '../errors';
import { abandonInstance, connect, errorTypeOf, isOutOfMemory, withEnoughMemory } from './instance';
import { scratchPath } from './scratch';

/** DuckDB refused a statement, or a value in it. */
export class SqlError extends SiltError {}

/** The types of DuckDB's errors that neither a query nor a value is to blame for. */
const ENVIRONMENT_FAULTS = ['IO', 'FATAL', 'INTERNAL', 'INTERRUPT', 'TransactionContext'];
/** `ResultReturnType.INVALID`. Importing it would load DuckDB in functions that never use it. */
const FAILED_RESULT = 0;
let callsUnderWay = 0;

const whenIdle: (() => void)[] = [];

/** Lets a simulation wait until nothing but the store can make progress. Undefined if no call is under way. */
export function engineIdle(): Promise<void> | undefined {
  if (callsUnderWay === 0) return undefined;
  return new Promise((resolve) => whenIdle.push(resolve));
}

async function callEngine<T>(action: () => Promise<T>): Promise<T> {
  callsUnderWay++;
  try {
    return await action();
  } catch (error) {
    throw error instanceof SiltError ? error : translated(error);
  } finally {
    callsUnderWay--;
    const waiting = callsUnderWay === 0 ? whenIdle.splice(0) : [];
    for (const resolve of waiting) resolve();
  }
}

function translated(error: unknown): SiltError {
  const message = messageOf(error).replace(/\n+LINE \d+:[\s\S]*/, '');
  const [firstLine] = message.split('\n');
  const type = errorTypeOf(error);
  if (type === 'FATAL' || type === 'INTERNAL') abandonInstance();
  if (isOutOfMemory(error))
    return new EnvironmentError(`${firstLine}. Raise the setting SILT_ENGINE_MEMORY, and run again.`);
  if (ENVIRONMENT_FAULTS.includes(type))
    return new EnvironmentError(`${firstLine}. Check the temporary disk, and run again.`);
  return new SqlError(message);
}

async function connectOrExplain(): Promise<DuckDBConnection> {
  try {
    return await connect();
  } catch (error) {
    throw error instanceof SiltError ? error : new EnvironmentError(`Cannot start DuckDB: ${messageOf(error)}`);
  }
}

/**
 * One DuckDB connection, with temporary tables and files that are deleted when it closes. DuckDB is not loaded until
 * the first statement.
 */
export class Session {
  #connecting: Promise<DuckDBConnection> | undefined;
  #connection: DuckDBConnection | undefined;
  readonly #paths: string[] = [];
  #tables = 0;

  /** Undefined before the first statement. */
  get connection(): DuckDBConnection | undefined {
    return this.#connection;
  }

  /**
   * Runs an action on the raw connection, and translates DuckDB's errors. The action is repeated if memory runs out.
   */
  use<T>(action: (connection: DuckDBConnection) => Promise<T>): Promise<T> {
    return callEngine(async () => {
      this.#connecting ??= connectOrExplain();
      const connection = await this.#connecting;
      this.#connection = connection;
      return withEnoughMemory(() => action(connection));
    });
  }

  async run(sql: string): Promise<void> {
    await this.use((connection) => connection.run(sql));
  }

  /** Rows as JavaScript values: a BIGINT is a bigint, and a BLOB a byte array. */
  rows<Row>(sql: string): Promise<Row[]> {
    return this.use(async (connection) => (await connection.runAndReadAll(sql)).getRowObjectsJS() as Row[]);
  }

  /** The one row of an aggregate. */
  async row<Row>(sql: string): Promise<Row> {
    return (await this.rows<Row>(sql))[0] as Row;
  }

  /** Rows a few at a time, as arrays. Nothing else may use the session until the last has been read. */
  async *stream<Row extends unknown[]>(sql: string): AsyncGenerator<Row[]> {
    const result = await this.use((connection) => connection.stream(sql));
    const chunks = result.yieldRowsJs();
    for (;;) {
      const next = await callEngine(() => chunks.next());
      if (next.done) break;
      yield next.value as Row[];
    }
    // A stream that fails ends just like a complete one, and the client hides the error. Running the query again
    // without streaming raises it.
    if (result.returnType !== FAILED_RESULT) return;
    await this.run(`SELECT max(hash(COLUMNS(*))) FROM (${sql}\n)`);
    throw new EnvironmentError('DuckDB stopped part of the way through a result. Run again.');
  }

  async describe(sql: string): Promise<{ name: string; type: string }[]> {
    const rows = await this.rows<{ column_name: string; column_type: string }>(`DESCRIBE SELECT * FROM (${sql}\n)`);
    return rows.map((row) => ({ name: row.column_name, type: row.column_type }));
  }

  newTableName(): string {
    return `_silt_${this.#tables++}`;
  }

  /** Keeps a query's rows in a temporary table, and gives its name. */
  async materialize(sql: string): Promise<string> {
    const name = this.newTableName();
    await this.run(`CREATE TEMP TABLE ${name} AS ${sql}`);
    return name;
  }

  newPath(): string {
    const path = scratchPath();
    this.#paths.push(path);
    return path;
  }

  /** Puts bytes where SQL can read them, and gives the path. */
  save(content: Buffer | readonly string[]): Promise<string> {
    return this.#newFile((path) => writeFile(path, content));
  }

  /** Gives the path of a local file's copy. */
  copy(file: string): Promise<string> {
    return this.#newFile((path) => copyFile(file, path));
  }

  async #newFile(write: (path: string) => Promise<void>): Promise<string> {
    const path = this.newPath();
    await callEngine(async () => {
      try {
        await write(path);
      } catch (error) {
        throw new Error(`IO Error: ${messageOf(error)}`);
      }
    });
    return path;
  }

  /** Runs an action, and then deletes the temporary files that the action fetched or wrote. */
  async freeingFiles<T>(action: () => Promise<T>): Promise<T> {
    const before = this.#paths.length;
    const result = await action();
    for (const path of this.#paths.splice(before)) rmSync(path, { recursive: true, force: true });
    return result;
  }

  close(): void {
    this.#connection?.closeSync();
    for (const path of this.#paths) rmSync(path, { recursive: true, force: true });
  }
}

export async function withSession<T>(action: (session: Session) => Promise<T>): Promise<T> {
  const session = new Session();
  try {
    return await action(session);
  } finally {
    session.close();
  }
}
