import { readFileSync } from 'node:fs';
import { openInput } from '../../dist/src/cli/inputs.js';
import { examine } from '../../dist/src/cli/trial/examine.js';
import { loadPipeline } from '../../dist/src/pipeline/load.js';
import { save, tempFolder } from './lake.mjs';

/** What `silt check` finds in a pipeline, given some samples' paths and perhaps a lake. */
export async function findingsOf(definition, samples, lake) {
  const file = save(tempFolder(), 'p.json', JSON.stringify({ version: 1, name: 't', ...definition }, null, 2));
  const pipeline = loadPipeline(file);
  const inputs = [];
  for (const sample of samples) inputs.push(...(await openInput(sample, pipeline)));
  return examine(pipeline, readFileSync(file, 'utf8'), inputs, lake);
}
