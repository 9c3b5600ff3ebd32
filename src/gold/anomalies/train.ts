import { kmeans } from 'ml-kmeans';
import { inGroups } from '../../delta/files/scan';
import type { DeltaTable } from '../../delta/table';
import { withSession } from '../../engine/session';
import { TableError, UsageError } from '../../errors';
import type { KMeansModel } from '../../pipeline/definition';
import { scanTable } from '../../query/scan-table';
import { counted, suggestion } from '../../text';
import { featureOf } from './kmeans';

export interface TrainOptions {
  features: string[];
  clusters: number;
  seed: number;
  standardize?: boolean;
}

export interface TrainedModel {
  model: KMeansModel;
  /** For each cluster, its rows' distances from its centre, ascending. */
  distances: number[][];
}

interface Fit {
  centres: number[][];
  distances: number[][];
  /** The sum of the squared distances. */
  cost: number;
}

type Scaling = NonNullable<KMeansModel['scaling']>;

const SAMPLE_ROWS = 100_000;
/** K-means can settle in a local optimum, so it runs this many times and the best fit is kept. */
const RANDOM_STARTS = 5;

/**
 * Fits k-means to a sample of a table. The same rows and seed give the same model, however they are split into files.
 */
export async function train(
  table: DeltaTable,
  { features, clusters, seed, standardize }: TrainOptions,
): Promise<TrainedModel> {
  const raw = await sample(table, features, seed);
  const distinct = new Set(raw.map(String)).size;
  if (distinct < clusters) {
    throw new TableError(
      `${table.name} has ${counted(distinct, 'different row')} with a number in every feature, too few for ${clusters} clusters.`,
    );
  }
  const scaling = standardize ? scalingOf(raw) : undefined;
  const points = scaling ? raw.map((row) => scaled(row, scaling)) : raw;

  const fits = Array.from({ length: RANDOM_STARTS }, (_, start) =>
    fitOnce(points, clusters, seed * RANDOM_STARTS + start),
  );
  const { centres, distances } = fits.reduce((best, fit) => (fit.cost < best.cost ? fit : best));
  return {
    model: { version: 1, kind: 'kmeans', features, centres, scaling },
    distances: distances.map((list) => list.sort((a, b) => a - b)),
  };
}

function fitOnce(points: number[][], clusters: number, seed: number): Fit {
  const centres = kmeans(points, clusters, { seed }).centroids.toSorted(compareCentres);
  const distances = centres.map((): number[] => []);
  let cost = 0;
  for (const point of points) {
    const all = centres.map((centre) => Math.hypot(...differences(centre, point)));
    const nearest = Math.min(...all);
    distances[all.indexOf(nearest)]?.push(nearest);
    cost += nearest ** 2;
  }
  return { centres, distances, cost };
}

async function sample(table: DeltaTable, features: readonly string[], seed: number): Promise<number[][]> {
  const version = (await table.refresh()).freeze();
  const names = version.columns.map(({ name }) => name);
  const values = features.map((name) => {
    const value = featureOf(version, name);
    if (!value) throw new UsageError(`${table.name} has no column "${name}". ${suggestion(name, names)}`);
    return value;
  });
  // The sample is the rows with the lowest hashes. A row's origin is hashed too, so that equal rows are drawn
  // independently.
  const identity = ['_partition', '_sequence', '_file', '_index'].filter((name) => names.includes(name));
  return withSession(async (session) => {
    const drawn = await session.materialize('SELECT NULL::DOUBLE[] AS point, NULL::UBIGINT AS draw WHERE false');
    for (const files of inGroups(version.files)) {
      await session.freeingFiles(async () => {
        const { sql } = await scanTable(session, table, { ...version, files });
        const points = `SELECT [${values}] AS _silt_point, hash(${[seed, '_silt_point', ...identity]}) FROM (${sql}) WHERE list_count(_silt_point) = ${values.length}`;
        await session.run(
          `CREATE OR REPLACE TEMP TABLE ${drawn} AS FROM (FROM ${drawn} UNION ALL ${points}) ORDER BY draw LIMIT ${SAMPLE_ROWS}`,
        );
      });
    }
    const rows = await session.rows<{ point: number[] }>(`SELECT point FROM ${drawn} ORDER BY draw`);
    return rows.map(({ point }) => point);
  });
}

function scalingOf(points: readonly number[][]): Scaling {
  const average = (term: (point: number[]) => number): number =>
    points.reduce((sum, point) => sum + term(point), 0) / points.length;
  const mean = (points[0] as number[]).map((_, at) => average((point) => point[at] as number));
  const variance = mean.map((centre, at) => average((point) => ((point[at] as number) - centre) ** 2));
  return { mean, deviation: variance.map((value) => Math.sqrt(value) || 1) };
}

function scaled(point: readonly number[], { mean, deviation }: Scaling): number[] {
  return point.map((value, at) => (value - (mean[at] ?? 0)) / (deviation[at] ?? 1));
}

function differences(a: readonly number[], b: readonly number[]): number[] {
  return a.map((value, at) => value - (b[at] as number));
}

/** Centres are sorted, so that a cluster keeps its number when a model is retrained on similar data. */
function compareCentres(a: readonly number[], b: readonly number[]): number {
  return differences(a, b).find((difference) => difference !== 0) ?? 0;
}
