import { statSync } from 'node:fs';
import { pipelineNames, settingsNeededBy } from '../app/settings';
import { EnvironmentError, errorCode, messageOf } from '../errors';
import { counted } from '../text';
import { appFiles } from './deploy/app-files';
import { appPipelines } from './deploy/app-pipelines';
import { defaultGroupWarning, readsDefaultGroup } from './deploy/consumer-group';
import { writeZip } from './deploy/write-app';
import { print } from './formats';
import { tell } from './terminal';

export async function packageApp({
  pipeline: names = pipelineNames(process.env),
  out,
}: {
  pipeline?: string[];
  out: string;
}): Promise<void> {
  const entries = await appPipelines(names);
  for (const { pipeline } of entries) if (readsDefaultGroup(pipeline)) tell(defaultGroupWarning(pipeline.name));
  const files = await appFiles(entries);
  try {
    await writeZip(out, files);
  } catch (error) {
    throw errorCode(error) ? new EnvironmentError(`Cannot write ${out}: ${messageOf(error)}.`) : error;
  }
  const size = `${counted(files.size, 'file')}, ${Math.round(statSync(out).size / 1e6)} MB`;
  tell(`${out}: ${size}. The app needs these settings:`);
  const needed = new Set([
    'SILT_STORAGE',
    ...entries.flatMap(({ pipeline }) =>
      [...settingsNeededBy(pipeline), pipeline.definition.source?.connection ?? []].flat(),
    ),
  ]);
  await print(
    `SILT_PIPELINES=${entries.map(({ setting }) => setting)}\n${[...needed].map((name) => `${name}=\n`).join('')}`,
  );
}
