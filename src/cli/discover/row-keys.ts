import { isObject, type Json, type JsonObject, member, stringifyJson } from '../../shape/json/values';

/** What a sample shows of one source table's key. */
export interface TableKey {
  /** The schema, if there is one, and the table. */
  nameParts: string[];
  /** Empty if the sample does not tell. */
  key: string[];
}

const KEY_NAME = /(^|[^a-z])(id|no|nr|num|number|key|code|pk|sku|uuid|guid)$/i;
const CAMEL_KEY_NAME = /[a-z](Id|ID|No|Number|Key|Code)$/;
const MAX_KEY_COLUMNS = 3;

/**
 * Guesses each source table's primary key from its columns' names and values, since a change's body does not name it.
 */
export function tableKeys(changes: readonly JsonObject[]): TableKey[] {
  const tables = new Map<string, JsonObject[]>();
  for (const change of changes) {
    const parts = ['schema', 'table'].map((key) => member(change.source, key));
    const tableId = JSON.stringify(parts.filter((part) => typeof part === 'string' && part !== ''));
    if (!isObject(change.after) && !isObject(change.before)) continue;
    if (!tables.get(tableId)?.push(change)) tables.set(tableId, [change]);
  }
  return [...tables].map(([tableId, tableChanges]) => {
    const nameParts = JSON.parse(tableId) as string[];
    return { nameParts, key: keyOf(tableChanges, nameParts.at(-1) ?? '') };
  });
}

function keyOf(changes: readonly JsonObject[], table: string): string[] {
  const rows = changes.map(({ after, before }) => (isObject(after) ? after : before)).filter(isObject);
  const isValue = (value: Json | undefined): boolean => value != null && !isObject(value) && !Array.isArray(value);
  const textOf = (row: Json | undefined, names: readonly string[]): string =>
    stringifyJson(names.map((name) => member(row, name) ?? null));
  // A key is in every row, even a deleted one, and no update changes it.
  const updates = changes.filter(({ before, after }) => isObject(before) && isObject(after));
  const columns = Object.keys(rows[0] ?? {}).filter(
    (name) =>
      rows.every((row) => isValue(member(row, name))) &&
      updates.every(
        ({ before, after }) => member(before, name) == null || textOf(before, [name]) === textOf(after, [name]),
      ),
  );
  const isUnique = (names: readonly string[]): boolean => {
    const created = new Set<string>();
    for (const { op, before, after } of changes) {
      if (op === 'd') created.delete(textOf(before, names));
      if (op !== 'c' && op !== 'r') continue;
      const key = textOf(after, names);
      // A change that was sent twice is still one row.
      const row = `${key} ${stringifyJson(after ?? null)}`;
      if (created.has(key) && !created.has(row)) return false;
      created.add(key).add(row);
    }
    return true;
  };

  const id = columns.find((name) => name.toLowerCase() === 'id');
  if (id) return [id];
  const word = (name: string): string => name.toLowerCase().replace(/[^a-z\d]/g, '');
  const isNamedAfterTable = (name: string): boolean => {
    const stem = word(name).replace(/(id|no|number|key|code)$/, '');
    return (
      stem !== word(name) &&
      stem.length > 2 &&
      [stem, `${stem}s`, `${stem}es`, stem.replace(/y$/, 'ies')].includes(word(table))
    );
  };
  const keyLike = columns.filter((name) => isNamedAfterTable(name) || KEY_NAME.test(name) || CAMEL_KEY_NAME.test(name));
  const leading = (names: readonly string[]): string[][] =>
    names.slice(0, MAX_KEY_COLUMNS).map((_, at) => names.slice(0, at + 1));
  // A table's key usually comes first.
  const guesses = [
    ...keyLike.filter(isNamedAfterTable).map((name) => [name]),
    ...leading(keyLike),
    ...leading(columns),
  ];
  return guesses.find(isUnique) ?? [];
}
