import { counted } from '../text';
import type { Entries } from './entry';
import { PIPELINE_FINDINGS } from './pipeline';

const { unknown_name: UNKNOWN_NAME } = PIPELINE_FINDINGS;
type UnknownName = Parameters<typeof UNKNOWN_NAME.sentence>[0];

/** Findings that belong to one type of table, such as change data or windows. */
export const TABLE_FINDINGS = {
  /** A table of a split lacks the pipeline's key column. `kind` is its name in `keys`, such as `main.parts`. */
  unknown_key_in_kind: {
    sentence: (args: UnknownName & { kind: string }): string =>
      `In ${args.kind}, ${UNKNOWN_NAME.sentence(args)} Name its key in a copy of the pipeline, beside "key": "keys": { ${JSON.stringify(args.kind)}: "COLUMN" }.`,
    remedy: UNKNOWN_NAME.remedy,
  },
  several_source_tables: {
    sentence: ({ fields }: { fields: readonly string[] }, table: string): string =>
      `${table}: it holds the rows of several source tables, told apart by ${fields.map((name) => `"${name}"`).join(', ')}. To give each a table of its own, split by that, as the pipeline "database" does.`,
  },
  unknown_log_position: {
    sentence: ({ field }: { field: string }, table: string): string =>
      `${table}: "${field}" has no position that Silt knows, so changes count as they arrive.`,
  },
  rows_without_time: {
    sentence: ({ count, field }: { count: number; field: string }, table: string): string =>
      `${table}: ${counted(count, 'row')} had no usable time in "${field}".`,
  },
} satisfies Entries;
