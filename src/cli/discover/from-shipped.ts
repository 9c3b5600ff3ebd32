import type { Definition } from '../../pipeline/definition';
import { pipelineFile, readJsonFile } from '../../pipeline/load';
import { cleanName } from '../../schema/names';
import type { Json } from '../../shape/json/values';
import { ownGroup } from '../deploy/consumer-group';
import type { PipelineDraft } from './draft-pipeline';
import { changesIn, type KnownFormat } from './known-formats';
import { tableKeys } from './row-keys';

/** Drafts a pipeline by copying a shipped one, under the user's own name and adapted to the sample. */
export function draftFromShipped(
  name: string,
  format: KnownFormat,
  documents: readonly Json[],
  isRecording: boolean,
): PipelineDraft {
  const { $schema: _, ...shipped } = readJsonFile(pipelineFile(format.shipped), format.shipped) as Definition;
  const source = { ...shipped.source, eventHub: name, consumerGroup: ownGroup(name) };
  const definition: Definition = { ...shipped, name, source };
  const explanations = [
    `The sample seems to be ${format.what}, so the pipeline follows the shipped "${format.shipped}": ${shipped.description}`,
  ];
  if (format.isBare) explanations.push(...removeEnvelope(definition));
  if (format.shipped === 'database') explanations.push(...addGuessedKeys(definition, documents));
  if (isRecording) return { definition, explanations };
  // Azure writes records with no envelope to storage, and not to a hub.
  if (format.isBare) definition.source = { files: name };
  else {
    const forFiles = format.shipped === 'iot' ? '' : ` For files, use "source": { "files": "${name}" }.`;
    explanations.push(`Before you deploy, put your hub and its setting in "source".${forFiles}`);
  }
  return { definition, explanations };
}

function removeEnvelope(definition: Definition): string[] {
  const { records, ...bronze } = definition.bronze ?? {};
  if (records === undefined) return [];
  const prefix = `${records}.`;
  bronze.unpack &&= bronze.unpack.map((path) => (path.startsWith(prefix) ? path.slice(prefix.length) : path));
  definition.bronze = bronze;
  return [`Its records stand alone, with no "${records}" list around them, so the pipeline looks for none.`];
}

function addGuessedKeys(definition: Definition, documents: readonly Json[]): string[] {
  const tables = tableKeys(changesIn(documents));
  const guessed = tables.filter(({ key }) => key.length > 0 && key.join() !== 'id');
  const keys = Object.fromEntries(
    guessed.map(({ nameParts, key }) => [
      nameParts.join('.'),
      key.length > 1 ? key.map(cleanName) : cleanName(key.join()),
    ]),
  );
  for (const { changes } of Object.values(definition.gold ?? {})) if (changes) Object.assign(changes, { keys });
  const explanations = tables.flatMap(({ nameParts, key }) => {
    const table = nameParts.join('.');
    if (key.length === 0) return `The sample does not show the key of ${table}. Give it in "keys".`;
    if (key.join() === 'id') return [];
    return `The key of ${table} seems to be ${key.join(' and ')}. Check that in "keys": with a wrong key, rows overwrite each other.`;
  });
  return [...explanations, 'A table that "keys" does not name has the key "id".'];
}
