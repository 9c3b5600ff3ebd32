/** A failure that the user can act on. Its message says what, where and the remedy, and it is shown without a stack. */
export class SiltError extends Error {
  readonly exitCode: number = 1;
}

/** Wrong arguments, settings or pipeline file. */
export class UsageError extends SiltError {
  override readonly exitCode = 2;
}

/** The store, the disk or the memory failed. Trying again can help, and no message is to blame. */
export class EnvironmentError extends SiltError {}

/** A table is in a state that Silt must not read or write as it is. */
export class TableError extends SiltError {}

/** One message or record cannot become a row. The message is its reason in quarantine. */
export class Rejection extends SiltError {}

/** Whether an error concerns one table or file alone, so that it can be reported while work on the others goes on. */
export function isIsolatedFailure(error: unknown): error is SiltError {
  return error instanceof SiltError && !(error instanceof EnvironmentError);
}

/** Parses JSON that Silt stored in a table's log. Another tool may have damaged it, so the error says what to do. */
export function parseStored<T>(text: string, what: string): T {
  try {
    return JSON.parse(text) as T;
  } catch {
    throw new TableError(`A table's ${what} is not the JSON that Silt wrote. Restore its log from a backup.`);
  }
}

/**
 * A `catch` handler that treats an unreadable table as missing. Nothing is hidden: the same error is reported when that
 * table itself is worked on.
 */
export function ignoreUnreadableTable(error: unknown): undefined {
  if (!(error instanceof TableError)) throw error;
  return undefined;
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message || errorCode(error) || error.name : String(error);
}

export function errorCode(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | undefined)?.code;
  return typeof code === 'string' ? code : undefined;
}
