import { Readable } from 'node:stream';
import { ingestFile } from '../bronze/ingest-file';
import { rowCount } from '../delta/statistics';
import { scratchPath } from '../engine/scratch';
import { identifiers } from '../engine/sql';
import { Lake } from '../lake/lake';
import { Report } from '../lake/report';
import { compilePipeline, type Pipeline } from '../pipeline/pipeline';
import { promote } from '../promote/promote';
import { runQuery } from '../query/run';
import { pathOf } from '../schema/columns';
import type { Json } from '../shape/json';
import { asObject } from '../shape/pick';
import type { FileInput } from '../sources/files/files';
import { rulesFor } from '../sources/files/survey';
import { FolderStore } from '../storage/folder-store';
import { counted, grouped, printable, shortened } from '../text';
import { documentsOf, readSample } from './discover/sample';
import { fieldsLeftOut, leavesByPath } from './discover/structure';
import { print, printRows, renderTable } from './formats';
import { firstInput } from './inputs';
import { type PipelineOptions, pipelineOf } from './options';
import { tell } from './terminal';

const ROWS_SHOWN = 3;

/** Runs the real pipeline on the start of an input, in a lake that ends with the process. */
export async function preview(argument: string, options: PipelineOptions): Promise<void> {
  const named = pipelineOf(options);
  const { bronze, silver: { format: _, jsonCopy: __, partitionBy: ___, ...silver } = {} } = named.definition;
  const pipeline = compilePipeline({ ...named.definition, silver, gold: {} }, named.origin);
  const input = await firstInput(argument, pipeline);
  const sample = await readSample(input);
  const lake = new Lake(new FolderStore(scratchPath()));
  const destination = { lake, pipeline, table: 'preview' };
  const outcome = await ingestFile(destination, { ...input, open: () => Readable.from([sample.text]) }, new Report());
  const { failures } = await promote(destination);

  const stored = await lake.table('silver', 'preview').refresh();
  const rows = rowCount(stored.files.values());
  await print(
    `${sample.isPartial ? 'The start of ' : ''}${printable(argument)} gives ${counted(outcome.rows, 'row')} in bronze and ${grouped(rows)} in silver.\n`,
  );
  if (stored.exists) await showColumns(lake);

  const { documents } = await documentsOf(sample);
  const leftOut = [
    ...(input.picked ? [] : fieldsLeftOut(documents, bronze ?? {})),
    ...droppedFields(input, pipeline, documents),
    ...(silver.drop ?? []),
  ];
  if (leftOut.length > 0) await print(`Left out: ${printable(leftOut.join(', '))}.\n`);
  if (silver.where) await print(`Left out of silver: rows that do not meet ${printable(silver.where)}.\n`);
  await print(`${counted(outcome.quarantined, 'record')} would be quarantined.\n`);
  if (outcome.quarantined > 0) {
    const sql =
      'SELECT count(*) AS records, reason, arg_min(body, _index) AS first FROM quarantine.preview GROUP BY reason ORDER BY 1 DESC, 2 LIMIT 10';
    await runQuery(lake, sql, (result) => printRows(result, 'table'));
  }
  for (const failure of failures) tell(`silt: ${failure}`);
  if (failures.size > 0 || outcome.status === 'quarantined') process.exitCode = 1;
}

/** A line for each column, so that a wide table still fits a terminal. */
async function showColumns(lake: Lake): Promise<void> {
  const columns = (await lake.table('silver', 'preview').refresh()).columns.filter(
    (column) => pathOf(column) !== undefined || column.name === '_overflow',
  );
  if (columns.length === 0) return;
  const order = (await lake.table('silver', 'preview').refresh()).columns.some(({ name }) => name === '_index')
    ? 'ORDER BY _index'
    : '';
  const first: (string | null)[][] = [];
  await runQuery(
    lake,
    `SELECT ${identifiers(columns.map(({ name }) => name))} FROM silver.preview ${order} LIMIT ${ROWS_SHOWN}`,
    async ({ batches }) => {
      for await (const batch of batches) first.push(...batch);
    },
  );
  const lines = columns.map(({ name, type }, index) => [
    name,
    String(type),
    ...first.map((row) => shortened(row[index] ?? '', 30)),
  ]);
  await print(renderTable(['column', 'type', ...first.map((_, index) => `row ${index + 1}`)], lines));
}

/** The fields that a declared schema drops as unknown. */
function droppedFields(input: FileInput, { definition, shape }: Pipeline, documents: readonly Json[]): string[] {
  if (definition.bronze?.unknownFields !== 'drop') return [];
  const records: Json[] = [];
  for (const document of documents) rulesFor(input, shape).picker.pickInto(records, document, 0, undefined);
  const dropped = new Set<string>();
  for (const record of records) {
    try {
      const before = shape.transforms
        .slice(0, -1)
        .reduce((shaped, transform) => transform(shaped) ?? {}, asObject(record));
      const after = leavesByPath([shape.transforms.at(-1)?.(before) ?? {}]);
      for (const path of leavesByPath([before]).keys()) if (!after.has(path)) dropped.add(path);
    } catch {
      // The record is shown as quarantined.
    }
  }
  return [...dropped];
}
