/** A path names a value in a record: keys joined by dots, with `\` before a dot or backslash that is part of a key. */

export function childPath(parent: string | undefined, key: string): string {
  let escaped = key.replace(/[.\\]/g, '\\$&');
  // Half a surrogate pair cannot be stored, and must not be confused with another half.
  if (!escaped.isWellFormed())
    escaped = escaped.replace(/\p{Surrogate}/gu, (half) => `\\u${half.charCodeAt(0).toString(16)}`);
  return parent === undefined ? escaped : `${parent}.${escaped}`;
}

export function pathOfKeys(keys: readonly string[]): string {
  return keys.map((key) => childPath(undefined, key)).join('.');
}

/** The keys of a path as a user writes it. Arrays are passed through wherever they are, so `[]` after a key is only a reminder. */
export function parsePath(path: string): string[] {
  const keys = [''];
  for (const [token] of path.matchAll(/\\.|(?:\[\])+(?=\.|$)|./gs)) {
    if (token === '.') keys.push('');
    else if (!token.startsWith('[]')) keys[keys.length - 1] += token.length > 1 ? token.slice(1) : token;
  }
  return keys;
}
