import { SYSTEM_COLUMN_NAMES } from '../schema/columns';
import { cleanName, foldCase } from '../schema/names';
import { parseDuration } from '../text';
import type { Definition, PartitionDefinition } from './definition';
import { goldContradictions } from './gold-contradictions';
import { expandTableName, LATE_SUFFIX } from './pipeline';

/** What is wrong with a pipeline whose form is right: parts that cannot hold together. */
export function contradictions({
  name,
  source = {},
  bronze = {},
  split,
  silver = {},
  gold = {},
}: Definition): string[] {
  const problems: string[] = [];
  const refuse = (when: unknown, configPath: string, problem: string): void => {
    if (when) problems.push(`at ${configPath}: ${problem}`);
  };
  const checkNames = (configPath: string, names: readonly string[]): void => {
    const twice = repeated(names.map(cleanName));
    refuse(twice, configPath, `two columns would be named "${twice}". Names must differ in more than case.`);
    for (const own of names.filter((column) => SYSTEM_COLUMN_NAMES.includes(foldCase(column))))
      refuse(true, configPath, `"${own}" is one of Silt's own columns.`);
  };
  const computed = (partitionBy: readonly PartitionDefinition[] = []): string[] =>
    partitionBy.flatMap((part) => (typeof part === 'string' ? [] : [part.name]));

  refuse(source.eventHub && bronze.mode === 'replace', 'bronze.mode', 'events can only be appended.');
  refuse(
    source.eventHub && source.tablePerFile,
    'source.tablePerFile',
    'events are in no file. Give the files a pipeline of their own.',
  );
  refuse(
    source.files?.split('/').includes('..'),
    'source.files',
    'a folder of the landing container cannot have ".." in it.',
  );
  refuse(bronze.allText && bronze.schema, 'bronze.allText', 'the schema gives the types. Use one of the two.');
  refuse(silver.format === 'jsonl' && silver.jsonCopy, 'silver.jsonCopy', 'silver is JSON Lines already.');
  refuse(
    silver.jsonCopy && foldCase(expandTableName(silver.jsonCopy, name)) === foldCase(name),
    'silver.jsonCopy',
    "this is the silver table's own folder.",
  );
  for (const [field, stated] of Object.entries(silver.types ?? {})) {
    const { type, formats, epoch, timeZone } = typeof stated === 'string' ? { type: stated } : stated;
    const [, precision, scale] = /^decimal\((\d+), ?(\d+)\)$/.exec(type) ?? [];
    const configPath = `silver.types.${field}`;
    refuse(
      Number(scale) > Number(precision) || Number(precision) > 38,
      configPath,
      'a decimal has up to 38 digits, those after the point included.',
    );
    refuse(
      (formats || epoch) && type !== 'timestamp' && type !== 'date',
      configPath,
      '"formats" and "epoch" are for a timestamp or a date.',
    );
    refuse(timeZone && type !== 'timestamp' && !formats, configPath, '"timeZone" is for a timestamp.');
    refuse(SYSTEM_COLUMN_NAMES.includes(foldCase(field)), configPath, "this is one of Silt's own columns.");
  }
  refuse(
    silver.unique && !parseDuration(silver.unique.within),
    'silver.unique.within',
    'give a length of 1ms or more.',
  );
  const silverPartitions = silver.format === 'jsonl' ? [] : computed(silver.partitionBy);
  checkNames('silver', [...Object.values(silver.rename ?? {}), ...Object.keys(silver.add ?? {}), ...silverPartitions]);

  const templates = [...Object.keys(gold), ...(silver.jsonCopy ? [silver.jsonCopy] : [])];
  for (const fixed of source.tablePerFile ? templates.filter((template) => !template.includes('{table}')) : []) {
    refuse(true, 'source.tablePerFile', `every file would write to "${fixed}". Put {table} in that name.`);
  }
  const ofRows = templates.filter((template) => gold[template]?.sql === undefined);
  for (const fixed of split ? ofRows.filter((template) => !template.includes('{table}')) : []) {
    refuse(
      true,
      'split',
      `"${fixed}" would have only the records of no kind. Put {table} in that name, or make it a SQL table.`,
    );
  }
  const twice = repeated(
    Object.entries(gold)
      .flatMap(([template, { window }]) => [template, ...(window?.late === 'divert' ? [template + LATE_SUFFIX] : [])])
      .map((template) => expandTableName(template, name)),
  );
  refuse(twice, 'gold', `two tables would be named "${twice}".`);

  for (const [table, definition] of Object.entries(gold)) {
    const configPath = `gold.${table}`;
    const { from, sql, select, groupBy, measures, window, partitionBy } = definition;
    refuse(
      silver.format === 'jsonl' && from !== 'bronze' && !sql,
      configPath,
      'silver is JSON Lines here, so add "from": "bronze".',
    );
    const named = [select, groupBy, measures].flatMap((columns) => Object.keys(columns ?? {}));
    checkNames(configPath, [...named, ...(window ? ['window_start', 'window_end'] : []), ...computed(partitionBy)]);
    for (const problem of goldContradictions(definition)) refuse(true, configPath, problem);
  }
  return problems;
}

function repeated(names: readonly string[]): string | undefined {
  return names.find((name, index) => names.findIndex((other) => foldCase(other) === foldCase(name)) < index);
}
