import { counted } from '../text';
import type { Entries } from './entry';

/** Findings that belong to one type of table, such as change data or windows. */
export const TABLE_FINDINGS = {
  may_hold_wrong_results: {
    sentence: ({ doubt }: { doubt: string }, table: string): string =>
      `${table} may hold wrong results: ${doubt}. To correct them, run silt rebuild --only ${table} with its pipeline.`,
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
