import { existsSync } from 'node:fs';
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

/** The pipelines of a `--pipeline` that takes several, by their names or paths as given. */
export function pipelinesOf(option: string): Map<string, Pipeline> {
  // A file's own name may have a comma in it.
  const names = existsSync(option) ? [option] : option.split(',').map((name) => name.trim());
  if (names.includes(''))
    throw new UsageError('--pipeline has an empty entry. Give names or files, with commas between them.');
  const pipelines = new Map<string, Pipeline>();
  for (const name of new Set(names)) {
    const pipeline = loadPipeline(name);
    const twin = [...pipelines].find(([, other]) => other.name.toLowerCase() === pipeline.name.toLowerCase());
    if (twin) throw new UsageError(`${twin[0]} and ${name} both have the name "${pipeline.name}". Rename one.`);
    pipelines.set(name, pipeline);
  }
  return pipelines;
}
