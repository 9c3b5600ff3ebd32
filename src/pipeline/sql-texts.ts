import type { GoldDefinition, SilverDefinition } from './definition';

/** A piece of SQL in a table's definition, and the keys that lead to it from there. */
export interface SqlText {
  configPath: string[];
  text: string;
  /** True for a whole SELECT, and false for an expression. */
  isQuery: boolean;
}

export function sqlTextsIn(definition: SilverDefinition & GoldDefinition): SqlText[] {
  const { where, sql, expect = {} } = definition;
  const texts: SqlText[] = [];
  if (where !== undefined) texts.push({ configPath: ['where'], text: where, isQuery: false });
  if (sql !== undefined) texts.push({ configPath: ['sql'], text: sql, isQuery: true });
  for (const part of ['add', 'select', 'groupBy', 'measures'] as const) {
    for (const [name, text] of Object.entries(definition[part] ?? {}))
      texts.push({ configPath: [part, name], text, isQuery: false });
  }
  for (const [name, rule] of Object.entries(expect)) {
    if (typeof rule === 'string') texts.push({ configPath: ['expect', name], text: rule, isQuery: false });
    else texts.push({ configPath: ['expect', name, 'check'], text: rule.check, isQuery: false });
  }
  return texts;
}
