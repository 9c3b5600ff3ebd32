import { sentenceOf } from '../../findings/finding';
import type { Pipeline } from '../../pipeline/pipeline';
import type { Json } from '../../shape/json/values';
import { asObject } from '../../shape/records/pick';
import { leavesByPath } from '../discover/structure';
import type { Trial } from './trial';

/** What a pipeline leaves out on purpose, a sentence each. Ingest itself reports the fields around `records`. */
export function leftOutBy({ pipeline, documents }: Trial): string[] {
  const { drop = [], where } = pipeline.definition.silver ?? {};
  const fields = [...droppedFields(pipeline, documents), ...drop];
  const sentences: string[] = [];
  if (fields.length > 0) sentences.push(sentenceOf({ code: 'pipeline_drops_fields', args: { fields } }));
  if (where) sentences.push(sentenceOf({ code: 'silver_filters_rows', args: { where } }));
  return sentences;
}

/** The fields that a declared schema drops as unknown. */
function droppedFields({ definition, shape }: Pipeline, documents: readonly Json[]): string[] {
  if (definition.bronze?.unknownFields !== 'drop') return [];
  const records: Json[] = [];
  for (const document of documents) shape.picker.pickInto(records, document, 0, undefined);
  const dropped = new Set<string>();
  for (const record of records) {
    try {
      // The last transform is the one that drops unknown fields.
      const before = shape.transforms
        .slice(0, -1)
        .reduce((shaped, transform) => transform(shaped) ?? {}, asObject(record));
      const after = leavesByPath([shape.transforms.at(-1)?.(before) ?? {}]);
      for (const path of leavesByPath([before]).keys()) if (!after.has(path)) dropped.add(path);
    } catch {
      // The trial quarantines such a record, and shows it there.
    }
  }
  return [...dropped];
}
