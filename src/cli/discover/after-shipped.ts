import type { Definition } from '../../pipeline/definition';
import { pipelineFile, readJsonFile } from '../../pipeline/load';
import { cleanName } from '../../schema/names';
import type { Json } from '../../shape/json/values';
import { ownGroup } from '../deploy/consumer-group';
import type { Draft } from './draft-pipeline';
import { changesIn, type KnownKind } from './known-kinds';
import { tableKeys } from './row-keys';

/** A shipped pipeline under the user's own name, fitted to the sample. */
export function draftAfterShipped(
  name: string,
  kind: KnownKind,
  documents: readonly Json[],
  isRecording: boolean,
): Draft {
  const { $schema: _, ...shipped } = readJsonFile(pipelineFile(kind.shipped), kind.shipped) as Definition;
  const source = { ...shipped.source, eventHub: name, consumerGroup: ownGroup(name) };
  const definition: Definition = { ...shipped, name, source };
  const remarks = [
    `The sample seems to be ${kind.what}, so the pipeline follows the shipped "${kind.shipped}": ${shipped.description}`,
  ];
  if (kind.isBare) remarks.push(...withoutEnvelope(definition));
  if (kind.shipped === 'database') remarks.push(...withKeys(definition, documents));
  if (isRecording) return { definition, remarks };
  // Azure writes records with no envelope to storage, and not to a hub.
  if (kind.isBare) definition.source = { files: name };
  else {
    const forFiles = kind.shipped === 'iot' ? '' : ` For files, use "source": { "files": "${name}" }.`;
    remarks.push(`Before you deploy, put your hub and its setting in "source".${forFiles}`);
  }
  return { definition, remarks };
}

function withoutEnvelope(definition: Definition): string[] {
  const { records, ...bronze } = definition.bronze ?? {};
  if (records === undefined) return [];
  const prefix = `${records}.`;
  bronze.unpack &&= bronze.unpack.map((path) => (path.startsWith(prefix) ? path.slice(prefix.length) : path));
  definition.bronze = bronze;
  return [`Its records stand alone, with no "${records}" list around them, so the pipeline looks for none.`];
}

function withKeys(definition: Definition, documents: readonly Json[]): string[] {
  const tables = tableKeys(changesIn(documents));
  const guessed = tables.filter(({ key }) => key.length > 0 && key.join() !== 'id');
  const keys = Object.fromEntries(
    guessed.map(({ place, key }) => [place.join('.'), key.length > 1 ? key.map(cleanName) : cleanName(key.join())]),
  );
  for (const { changes } of Object.values(definition.gold ?? {})) if (changes) Object.assign(changes, { keys });
  const remarks = tables.flatMap(({ place, key }) => {
    const table = place.join('.');
    if (key.length === 0) return `The sample does not show the key of ${table}. Give it in "keys".`;
    if (key.join() === 'id') return [];
    return `The key of ${table} seems to be ${key.join(' and ')}. Check that in "keys": with a wrong key, rows overwrite each other.`;
  });
  return [...remarks, 'A table that "keys" does not name has the key "id".'];
}
