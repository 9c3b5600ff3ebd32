import { UsageError } from '../errors';
import { versionOf } from '../gold/anomalies/kmeans';
import { importSparkModel } from '../gold/anomalies/spark';
import { type TrainOptions, train as trainModel } from '../gold/anomalies/train';
import { findTable } from '../lake/find-table';
import { LAYERS, Lake } from '../lake/lake';
import type { KMeansModel } from '../pipeline/definition';
import { print, renderTable } from './formats';
import { tell } from './terminal';

type Options = TrainOptions & { lake?: string; fromSpark?: string };

export async function train(table: string | undefined, options: Options): Promise<void> {
  if ((table === undefined) === (options.fromSpark === undefined))
    throw new UsageError('Give either a table, or --from-spark.');
  const model =
    table === undefined
      ? await importSparkModel(options.fromSpark as string, options.features)
      : await fit(table, options);
  tell(`The model's version is ${versionOf(model)}.`);
  await print(`${JSON.stringify(model, null, 2)}\n`);
}

async function fit(table: string, options: Options): Promise<KMeansModel> {
  const layer = LAYERS.find((name) => table.startsWith(`${name}.`));
  if (!layer || options.lake === undefined) throw new UsageError('Give a table such as silver.clicks, and --lake.');
  const lake = await Lake.openExisting(options.lake, process.env);
  const { model, distances } = await trainModel(
    await findTable(lake, { layer, name: table.slice(layer.length + 1) }),
    options,
  );
  const { centres, scaling } = model;
  const shown = (value = 0): string => String(Number(value.toPrecision(4)));
  const rows = distances.map((inCluster, cluster) => [
    String(cluster),
    String(inCluster.length),
    ...(centres[cluster] ?? []).map((value, at) =>
      shown(value * (scaling?.deviation[at] ?? 1) + (scaling?.mean[at] ?? 0)),
    ),
    shown(inCluster[Math.ceil(0.99 * inCluster.length) - 1]),
  ]);
  tell(renderTable(['cluster', 'rows', ...model.features, '99% within distance'], rows).trimEnd());
  return model;
}
