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

/** A pipeline's own SQL expression. The line break keeps a trailing comment from swallowing what follows. */
export function enclosed(expression: string): string {
  return `(${expression}\n)`;
}

/** DuckDB takes file names for patterns, so their wildcards are escaped. */
export function fileLiteral(file: string): string {
  return literal(file.replace(/[[*?]/g, '[$&]'));
}

/** One value that compares as its parts do, and is never null. */
export function sortKey(parts: readonly string[]): string {
  return `create_sort_key(${["''", ...parts].map((part) => `${part}, 'ASC NULLS FIRST'`)})`;
}
