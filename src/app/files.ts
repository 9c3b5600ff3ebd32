import { type FileRun, ingestFiles } from '../bronze/files/ingest-files';
import { messageOf, SiltError } from '../errors';
import { Report } from '../lake/report';
import type { Pipeline } from '../pipeline/pipeline';
import { type FileInput, isDataFile, landingFile, landingFolder } from '../sources/files/files';
import { passedOverNotice } from '../sources/files/passed-over';
import type { Pull } from '../sources/web/web-api';
import { resolveSettings, withoutSecrets } from '../storage/account';
import { type App, type Log, WORK_BUDGET_MS } from './app';
import { takesArrivals } from './settings';
import { sweepLanding } from './sweep';

// The functions that ingest files: when a blob lands, on the sweep's timer, and on a web API's schedule.

/** Ingests files into bronze, and promotes them to silver and gold. */
async function store(silt: App, run: FileRun, inputs: () => Promise<FileInput[]>, log: Log): Promise<void> {
  const failed: string[] = [];
  const stored = await silt.run(log, { pipeline: run.pipeline.name, stage: 'ingest' }, async () => {
    const report = new Report();
    const onFile: FileRun['onFile'] = async ({ status, reason }) => {
      if (status === 'failed') failed.push(`${reason}`);
    };
    await ingestFiles({ ...run, onFile }, await inputs(), report);
    return report;
  });
  await promoteWritten(silt, run, stored, log);
  // Throwing makes the host retry. That can help a failed file, but not a quarantined one.
  if (failed.length > 0) throw new SiltError(failed.join('\n'));
}

/**
 * Promotes at once instead of waiting for Event Grid, which may pass on only some commits. That is enough for a stream,
 * but a file's commit may be the last for a day.
 */
async function promoteWritten(silt: App, { lake, pipeline }: FileRun, { rows }: Report, log: Log): Promise<void> {
  for (const name of rows.keys()) {
    const table = name.slice('bronze.'.length);
    // Do not throw: the file is stored, so a retry is pointless. The failure is in the run's record, and `catch_up`
    // promotes the table later.
    await silt.promoteTable({ lake, pipeline, table }, log).catch((error: unknown) => {
      log.warn(`${name} is stored, but not yet promoted: ${withoutSecrets(messageOf(error))}`);
    });
  }
}

/** Ingests landed files whose Event Grid event never came. */
export async function sweepLandingFolders(silt: App, log: Log): Promise<void> {
  const lake = await silt.lake();
  const pipelines = silt.settings.pipelines.filter(takesArrivals);
  const failures: string[] = [];
  for (const pipeline of pipelines) {
    const deadline = lake.clock.now() + WORK_BUDGET_MS / pipelines.length;
    const sweep = (): Promise<Report> => sweepLanding(lake, pipeline, deadline);
    try {
      const report = await silt.run(log, { pipeline: pipeline.name, stage: 'ingest' }, sweep, { ifEventful: true });
      await promoteWritten(silt, { lake, pipeline }, report, log);
    } catch (error) {
      failures.push(withoutSecrets(messageOf(error)));
    }
  }
  if (failures.length > 0) throw new SiltError(failures.join('\n'));
}

export async function ingestLandedBlob(silt: App, path: string, log: Log): Promise<void> {
  const lake = await silt.lake();
  for (const pipeline of silt.settings.pipelines.filter(takesArrivals)) {
    const folder = landingFolder(pipeline.definition.source?.files ?? '');
    if (!path.startsWith(`${folder}/`)) continue;
    if (isDataFile(path)) await store(silt, { lake, pipeline }, async () => [landingFile(lake.store, path)], log);
    else await passOver(silt, pipeline, folder, path, log);
  }
}

async function passOver(silt: App, pipeline: Pipeline, folder: string, path: string, log: Log): Promise<void> {
  const notice = passedOverNotice(folder, [path.slice(folder.length + 1)]);
  if (!notice) return;
  const report = new Report();
  report.notify(notice);
  await silt.run(log, { pipeline: pipeline.name, stage: 'ingest' }, async () => report);
}

export async function pullWebApi(silt: App, pipeline: Pipeline, log: Log): Promise<void> {
  const { pull } = await import('../sources/web/web-api');
  const url = resolveSettings(pipeline.definition.source?.url ?? '', silt.environment);
  const pulled: Pull[] = [];
  const fetchAll = async (): Promise<Pull[]> => {
    pulled.push(await pull(url, pipeline, silt.environment));
    return pulled;
  };
  try {
    await store(silt, { lake: await silt.lake(), pipeline }, fetchAll, log);
  } finally {
    for (const input of pulled) input.close();
  }
}
