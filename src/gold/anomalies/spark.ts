import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { withSession } from '../../engine/session';
import { fileLiteral } from '../../engine/sql';
import { messageOf, UsageError } from '../../errors';
import type { KMeansModel } from '../../pipeline/definition';
import { counted } from '../../text';

interface Metadata {
  class: string;
  paramMap?: { distanceMeasure?: KMeansModel['measure'] };
}

/** Spark ML's vector: dense if it has no indices. */
interface Vector {
  size: number | null;
  indices: number[] | null;
  values: number[];
}

/** Reads the folder that `KMeansModel.save` wrote. It does not name its features, so they are given, in the vector's order. */
export async function importSparkModel(folder: string, features: string[]): Promise<KMeansModel> {
  const parts = (name: string): string[] =>
    readdirSync(join(folder, name))
      .filter((file) => file.startsWith('part-'))
      .map((file) => join(folder, name, file));
  let metadata: Metadata;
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
    session.rows<{ centre: Vector }>(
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

function denseValues({ size, indices, values }: Vector): number[] {
  if (!indices) return values;
  return Array.from({ length: size ?? 0 }, (_, at) => values[indices.indexOf(at)] ?? 0);
}
