import { cleanName, foldCase } from '../schema/names';
import { changeRules, PLACEHOLDER } from './change-rules';
import type { Definition } from './definition';

// A change record holds two images of a row, such as Debezium's `before` and `after`. What silver does to a field of one
// image, it does to the same field of the other: its counterpart. Otherwise a delete's key would not match its row's.

/** One of the two images. `field` and `other` are the record's top-level fields that hold it and the other one. */
export interface RowImage {
  field: string;
  other: string | undefined;
  /** The placeholders that stand for an unchanged value. */
  unchanged: readonly string[];
  isDebezium: boolean;
}

/** The images in silver's records, as the pipeline's envelope and its `changes` tables describe them. */
export function rowImagesOf({ bronze, silver, gold = {} }: Definition): RowImage[] {
  const readers = Object.values(gold).flatMap(({ from = 'silver', changes }) =>
    changes && from === 'silver' ? changeRules(changes, bronze, silver?.rename) : [],
  );
  const envelope = { row: 'after', deletedRow: 'before', unchanged: [PLACEHOLDER], isDebezium: true };
  return [...readers, ...(bronze?.envelope ? [envelope] : [])].flatMap((reader) => {
    const { row, deletedRow, unchanged = [], isDebezium = false } = reader;
    if (row === undefined) return [];
    const after = { field: row, other: deletedRow, unchanged, isDebezium };
    return deletedRow === undefined ? [after] : [after, { ...after, field: deletedRow, other: row }];
  });
}

/** The rest of a flattened name after its parent's: `id` for `after_id`. Undefined if it does not start so. */
export function nameWithin(parent: string, name: string): string | undefined {
  const prefix = cleanName(`${parent}_`);
  return foldCase(name.slice(0, prefix.length)) === foldCase(prefix) ? name.slice(prefix.length) : undefined;
}

/** `before_id` for `after_id`, and the reverse. */
export function counterpartName(images: readonly RowImage[], name: string): string | undefined {
  const image = images.find(({ field, other }) => other !== undefined && nameWithin(field, name) !== undefined);
  return image && cleanName(`${image.other}_${nameWithin(image.field, name)}`);
}
