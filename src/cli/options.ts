import { UsageError } from '../errors';
import { loadPipeline } from '../pipeline/load';
import { type Pipeline, plainPipeline, withRecordsAt } from '../pipeline/pipeline';
import { isTableName } from '../schema/names';

export interface PipelineOptions {
  pipeline?: string;
  table?: string;
  records?: string;
}

/** The pipeline that the options name, or else an empty one, which applies only the default data rules. */
export function pipelineOf({ pipeline, table, records }: PipelineOptions): Pipeline {
  if (table !== undefined && !isTableName(table))
    throw new UsageError(`"${table}" cannot be a table's name. Use letters, digits, _ and -.`);
  return withRecordsAt(pipeline === undefined ? plainPipeline('') : loadPipeline(pipeline), records);
}
