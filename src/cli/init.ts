import { Rejection } from '../errors';
import { plainPipeline } from '../pipeline/pipeline';
import { ExampleNames } from '../shape/records/examples';
import { RecordPicker } from '../shape/records/pick';
import type { FileInput } from '../sources/files/files';
import { streamPieces } from '../sources/files/pieces';
import { decodeStream, InputError } from '../sources/files/text-stream';
import { ownGroup } from './deploy/consumer-group';
import { draftPipeline, type PipelineDraft } from './discover/draft-pipeline';
import { type Envelope, findEnvelope, keepOf } from './discover/envelope';
import { draftFromShipped } from './discover/from-shipped';
import { knownFormat } from './discover/known-formats';
import { recordedDocuments } from './discover/recorded-sample';
import { documentsOf, readSample } from './discover/sample';
import { print } from './formats';
import { firstInput } from './inputs';
import { tell } from './terminal';

const MAX_LATER_FIELDS = 200;

/** `silt init`: prints a pipeline file that is inferred from a sample. */
export async function init(argument: string, options: { schema?: boolean }): Promise<void> {
  const input = await firstInput(argument, plainPipeline(''));
  const sample = await readSample(input);
  const values = await documentsOf(sample);
  const recorded = await recordedDocuments(values.documents);
  const { documents, skipReason } = recorded ?? values;
  if (documents.flat().length === 0)
    throw new InputError(`${argument} has no records to learn from. ${skipReason ?? ''}`.trim());

  const isCut = sample.isPartial && !recorded && documents.flat().length === 1;
  const name = input.table.normalize('NFD').replace(/\p{M}/gu, '').replace(/\W/g, '_').slice(0, 100);
  const inferred = async (): Promise<PipelineDraft> => {
    const envelope = findEnvelope(documents, isCut);
    if (envelope && isCut) envelope.beside.push(...(await laterFields(input, envelope)));
    return draftPipeline(name, documents, envelope, options.schema ?? false);
  };
  const format = knownFormat(values.documents, documents);
  const { definition, explanations } = format
    ? draftFromShipped(name, format, documents, recorded !== undefined)
    : await inferred();
  if (format && options.schema)
    explanations.push('--schema is not used: one sample does not show the fields of every kind of record.');
  if (recorded) {
    definition.source = { eventHub: name, connection: 'EVENT_HUB_CONNECTION', consumerGroup: ownGroup(name) };
    tell(
      'The sample is a recording of events, so the pipeline is for their bodies: try it with silt replay. Before you deploy, put your hub and its setting in "source".',
    );
  }
  if (skipReason) tell(`A part of the sample was passed over. ${skipReason}`);
  for (const explanation of explanations) tell(explanation);
  await print(`${JSON.stringify(definition, null, 2)}\n`);
}

/** A large document may have fields after its records, far past the end of the sample. */
async function laterFields(input: FileInput, envelope: Envelope): Promise<Set<string>> {
  const unkept = new ExampleNames(MAX_LATER_FIELDS);
  const picker = new RecordPicker(envelope.records, keepOf(envelope));
  try {
    for await (const _ of streamPieces(decodeStream(input.open()), { picker, keepSpelling: false, unkept })) {
      // The records are not needed. Reading them fills `unkept` with the names of the fields around them.
    }
  } catch (error) {
    throw error instanceof Rejection ? new InputError(`Cannot read ${input.name}: ${error.message}`) : error;
  }
  return unkept.names;
}
