import { counted } from '../text';
import type { Entries } from './entry';

type UnknownName = {
  name: string;
  /** The valid name that is nearest in spelling, if one is near. */
  suggestion?: string;
  /** Some of the valid names, where none is near. */
  choices?: readonly string[];
  /** For the `name` or `value` of a pivot, where there is no telling which of the two is wrong. */
  isEitherOfPair?: boolean;
};
type NameAndSuggestion = Pick<UnknownName, 'name' | 'suggestion'>;

const correctThePipeline = (): string => 'Correct the pipeline, then run silt rebuild.';

/** Mistakes in a pipeline file, such as a name that matches no field. */
export const PIPELINE_FINDINGS = {
  unknown_name: {
    sentence({ name, suggestion, choices = [], isEitherOfPair }: UnknownName): string {
      const subject = isEitherOfPair ? `"${name}" or the other key of its pairs` : `"${name}"`;
      const hint = choices.length > 0 ? ` Use one of: ${choices.join(', ')}.` : didYouMean(suggestion);
      return `${subject} has matched nothing so far.${hint}`;
    },
    remedy: (): string =>
      'If it is misspelt, correct it and run silt rebuild. Otherwise this clears when the field comes.',
  },
  optional_field_absent: {
    sentence: ({ name, suggestion }: NameAndSuggestion): string =>
      `"${name}" is optional, and has not come yet.${didYouMean(suggestion)}`,
  },
  expression_sees_one_batch: {
    sentence: (_: Record<string, never>): string =>
      'OVER sees only the rows of one batch here, so its result depends on how they arrive. Use a SQL table, which sees all rows.',
    remedy: correctThePipeline,
  },
  /** `message` is DuckDB's. */
  invalid_sql: {
    sentence: ({ message }: { message: string }): string => `This is not valid SQL. ${message}`,
    remedy: correctThePipeline,
  },
  unknown_function: {
    sentence: ({ name, suggestion }: NameAndSuggestion): string =>
      `DuckDB has no function "${name}".${didYouMean(suggestion)}`,
    remedy: correctThePipeline,
  },
  /** Each of `tables` reads the next, and the last reads the first. */
  sql_tables_form_cycle: {
    sentence: ({ tables }: { tables: readonly string[] }): string =>
      `SQL tables cannot read each other in a circle: ${[...tables, tables[0]].join(' reads ')}. Change one of these queries.`,
  },
  input_no_longer_made: {
    sentence: ({ input, pipeline }: { input: string; pipeline: string }, table: string): string =>
      `${table} reads ${input}, which the pipeline "${pipeline}" no longer makes, so it gets no new rows from it.`,
    remedy: (): string => 'Read another table, or define that one again.',
  },
  /** `wait` is the sentence of the first table that waits, and `others` counts those that wait for the same cause. */
  tables_wait_for_input: {
    sentence: ({ wait, others }: { wait: string; others: number }): string =>
      `${wait} It holds up ${counted(others, 'more table')}.`,
    remedy: (): string => 'They go on by themselves once that is there. To look for a misspelt name, run silt check.',
  },
} satisfies Entries;

/** A question to append to a sentence, or nothing. */
export function didYouMean(suggestion: string | undefined): string {
  return suggestion === undefined ? '' : ` Did you mean "${suggestion}"?`;
}
