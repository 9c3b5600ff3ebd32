import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { withSession } from '../../engine/session';
import { fileLiteral } from '../../engine/sql';
import { messageOf, UsageError } from '../../errors';
import type { KMeansModel } from '../../pipeline/definition';
import { counted } from '../../text';

interface SparkMetadata {
  class: string;
  paramMap?: { distanceMeasure?: KMeansModel['measure'] };
}

/** Spark ML's vector: dense if it has no indices. */
interface SparkVector {
  size: number | null;
  indices: number[] | null;
  values: number[];
}

/**
 * Imports the folder that Spark ML's `KMeansModel.save` wrote. Spark does not save the names of the features, so the
 * caller gives them, in the order of the feature vector.
 */
export async function importSparkModel(folder: string, features: string[]): Promise<KMeansModel> {
  const parts = (name: string): string[] =>
    readdirSync(join(folder, name))
      .filter((file) => file.startsWith('part-'))
      .map((file) => join(folder, name, file));
  let metadata: SparkMetadata;
  let data: string[];
  try {
    const texts = parts('metadata').map((file) => readFileSync(file, 'utf8'));
    metadata = JSON.parse(texts.join(''));
    if (!metadata.class.endsWith('.KMeansModel')) {
      throw new Error(`it is a ${metadata.class}. For a pipeline, give its stage's folder`);
    }
    data = parts('data');
  } catch (error) {
    throw new UsageError(`${folder} is no saved KMeansModel: ${messageOf(error)}.`);
  }
  const rows = await withSession((session) =>
    session.rows<{ centre: SparkVector }>(
      `SELECT clusterCenter AS centre FROM read_parquet([${data.map(fileLiteral)}]) ORDER BY clusterIdx`,
    ),
  );
  const centres = rows.map(({ centre }) => denseValues(centre));
  const width = centres[0]?.length ?? 0;
  if (width !== features.length) {
    throw new UsageError(`The model has ${counted(width, 'feature')}. Name each in --features, in its order.`);
  }
  return { version: 1, kind: 'kmeans', features, centres, measure: metadata.paramMap?.distanceMeasure ?? 'euclidean' };
}

function denseValues({ size, indices, values }: SparkVector): number[] {
  if (!indices) return values;
  return Array.from({ length: size ?? 0 }, (_, at) => values[indices.indexOf(at)] ?? 0);
}
