import { UsageError } from '../errors';
import { PACKAGE_ROOT } from '../package-root';
import { loadPipeline } from '../pipeline/load';
import type { Pipeline } from '../pipeline/pipeline';
import { SETTING_REFERENCE, type Settings } from '../storage/account';

export interface AppSettings {
  pipelines: Pipeline[];
  /** `azure`, or a folder. */
  lake: string;
  blobSource: 'EventGrid' | 'LogsAndContainerScan';
}

/** Reads the app's settings. It names everything that is wrong at once, and never a value that may be secret. */
export function readAppSettings(settings: Settings): AppSettings {
  const problems: string[] = [];
  const names = (settings.SILT_PIPELINES ?? '')
    .split(',')
    .map((name) => name.trim())
    .filter(Boolean);
  if (names.length === 0) problems.push('SILT_PIPELINES is missing. Set it to pipeline names or files, with commas between them.');

  const pipelines: Pipeline[] = [];
  for (const name of names) {
    try {
      const pipeline = loadPipeline(name, PACKAGE_ROOT);
      if (pipelines.some((other) => other.name.toLowerCase() === pipeline.name.toLowerCase())) {
        problems.push(`SILT_PIPELINES has two pipelines named "${pipeline.name}". Rename one.`);
      }
      pipelines.push(pipeline);
      problems.push(...sourceProblems(pipeline, settings));
    } catch (error) {
      if (!(error instanceof UsageError)) throw error;
      problems.push(`SILT_PIPELINES: ${error.message}`);
    }
  }

  const lake = settings.SILT_LAKE || 'azure';
  if (lake === 'azure' && !settings.SILT_STORAGE && !settings.SILT_STORAGE__blobServiceUri && !settings.SILT_STORAGE__accountName) {
    problems.push('SILT_STORAGE is missing. Set it to a connection string, or set SILT_STORAGE__blobServiceUri for an identity.');
  }
  const trigger = (settings.SILT_BLOB_TRIGGER || 'EventGrid').toLowerCase();
  if (trigger !== 'eventgrid' && trigger !== 'polling') problems.push('SILT_BLOB_TRIGGER must be EventGrid or polling.');

  if (problems.length > 0) throw new UsageError(`Silt cannot start:\n${problems.map((problem) => `  ${problem}`).join('\n')}`);
  return { pipelines, lake, blobSource: trigger === 'polling' ? 'LogsAndContainerScan' : 'EventGrid' };
}

function sourceProblems({ name, definition: { source = {} } }: Pipeline, settings: Settings): string[] {
  const problems: string[] = [];
  const { eventHub, connection, consumerGroup, url, schedule, token } = source;
  const wanted = [...`${eventHub} ${consumerGroup} ${url} ${schedule}`.matchAll(SETTING_REFERENCE)].map(([, setting]) => setting as string);
  if (token && !token.optional) wanted.push(token.setting);
  for (const missing of wanted.filter((setting) => !settings[setting]))
    problems.push(`${missing} is missing. The pipeline "${name}" needs it.`);
  if (url && !schedule) problems.push(`The pipeline "${name}" has a URL and no schedule. Add source.schedule.`);
  if (connection && !settings[connection] && !settings[`${connection}__fullyQualifiedNamespace`]) {
    problems.push(
      `${connection} is missing. Set it to the connection string of the hub of "${name}", or set ${connection}__fullyQualifiedNamespace.`,
    );
  }
  return problems;
}
