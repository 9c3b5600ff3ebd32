import { plainPipeline } from '../pipeline/pipeline';
import { InputError } from '../sources/files/text-stream';
import { draftPipeline } from './discover/draft-pipeline';
import { documentsOf, readSample } from './discover/sample';
import { print } from './formats';
import { firstInput } from './inputs';
import { tell } from './terminal';

export async function init(argument: string, options: { schema?: boolean }): Promise<void> {
  const input = await firstInput(argument, plainPipeline(''));
  const { documents, problem } = await documentsOf(await readSample(input));
  if (documents.flat().length === 0)
    throw new InputError(`${argument} has no records to learn from. ${problem ?? ''}`.trim());
  const name = input.table.normalize('NFD').replace(/\p{M}/gu, '').replace(/\W/g, '_').slice(0, 100);
  const { definition, remarks } = draftPipeline(name, documents, options.schema ?? false);
  if (problem) tell(`A part of the sample was passed over. ${problem}`);
  for (const remark of remarks) tell(remark);
  await print(`${JSON.stringify(definition, null, 2)}\n`);
}
