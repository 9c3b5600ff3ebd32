export function identifier(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

export function identifiers(names: readonly string[]): string {
  return names.map(identifier).join(', ');
}

export function literal(text: string): string {
  const quoted = `'${text.replaceAll("'", "''")}'`;
  // A NUL would end the statement.
  return text.includes('\0') ? `(${quoted.replaceAll('\0', "' || chr(0) || '")})` : quoted;
}

/** Puts a user's SQL expression in parentheses. The line break keeps a trailing `--` comment from hiding the `)`. */
export function parenthesized(expression: string): string {
  return `(${expression}\n)`;
}

/** A file name as a SQL literal. DuckDB treats file names as globs, so wildcards are escaped. */
export function fileLiteral(file: string): string {
  return literal(file.replace(/[[*?]/g, '[$&]'));
}

/** SQL for a single value that sorts as `ORDER BY` these parts would, with nulls first. It is never null itself. */
export function sortKey(parts: readonly string[]): string {
  return `create_sort_key(${["''", ...parts].map((part) => `${part}, 'ASC NULLS FIRST'`)})`;
}
