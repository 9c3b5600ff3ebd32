import { type FileRun, ingestFiles } from '../bronze/ingest-files';
import { SiltError } from '../errors';
import { Report } from '../lake/report';
import type { Pipeline } from '../pipeline/pipeline';
import { type FileInput, isDataFile, landingFile, landingFolder } from '../sources/files/files';
import { passedOverNotice } from '../sources/files/passed-over';
import type { Pull } from '../sources/web/web-api';
import { resolveSettings } from '../storage/account';
import type { App, Log } from './app';

/** Brings files to bronze. Their commits wake the blob function for the rest. */
async function store(silt: App, run: FileRun, inputs: () => Promise<FileInput[]>, log: Log): Promise<void> {
  const failed: string[] = [];
  await silt.run(log, { pipeline: run.pipeline.name, stage: 'ingest' }, async () => {
    const report = new Report();
    await ingestFiles(
      { ...run, onFile: async ({ status, reason }) => void (status === 'failed' && failed.push(`${reason}`)) },
      await inputs(),
      report,
    );
    return report;
  });
  // A quarantined file is dealt with. Only one that failed is worth the host's retries.
  if (failed.length > 0) throw new SiltError(failed.join('\n'));
}

export async function ingestLandedBlob(silt: App, path: string, log: Log): Promise<void> {
  const lake = await silt.lake();
  for (const pipeline of silt.settings.pipelines) {
    const { files, onArrival = true } = pipeline.definition.source ?? {};
    if (files === undefined || !onArrival || !path.startsWith(`${landingFolder(files)}/`)) continue;
    if (isDataFile(path)) await store(silt, { lake, pipeline }, async () => [landingFile(lake.store, path)], log);
    else await passOver(silt, pipeline, landingFolder(files), path, log);
  }
}

async function passOver(silt: App, pipeline: Pipeline, folder: string, path: string, log: Log): Promise<void> {
  const notice = passedOverNotice(folder, [path.slice(folder.length + 1)]);
  if (!notice) return;
  const report = new Report();
  report.notices.add(notice);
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
