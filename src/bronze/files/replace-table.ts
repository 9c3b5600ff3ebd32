import type { TableView } from '../../delta/snapshot';
import type { Report } from '../../lake/report';
import type { Destination } from '../../pipeline/destination';
import { OWN } from '../../schema/columns';
import type { Piece } from '../../shape/json/piece';
import { Examples } from '../../shape/records/examples';
import { Shaper } from '../../shape/shaper';
import type { FileInput } from '../../sources/files/files';
import { piecesOfFile, rulesFor, type Survey, surveyFile } from '../../sources/files/survey';
import { numericDigest } from '../../text';
import { publishQuarantine } from '../quarantine/quarantine';
import { BronzeWrite, PART_BYTES } from '../write';
import { isOvertaken } from './file-position';
import { type FileOptions, type FileOutcome, ingestFile } from './ingest-file';
import { type Given, strayReason } from './stray-answer';

/**
 * The appId of a `txn` that holds a digest of the table's current files and `bronze` section, so that a repeat is
 * skipped.
 */
const CONTENT = 'silt:replaced:content';
/** The appId of a `txn` that holds when the table's current rows were pulled from a web API. */
const ASKED_AT = 'silt:replaced:askedAt';

/**
 * Overwrites a table with the rows of some files, in one commit. If any file is broken, truncated or an error message,
 * nothing is replaced.
 */
export async function replaceTable(
  destination: Destination,
  inputs: readonly FileInput[],
  report: Report,
  options: FileOptions,
): Promise<FileOutcome[]> {
  const { lake, pipeline, table } = destination;
  const blank = (input: FileInput, status: FileOutcome['status']): FileOutcome => ({
    file: input.name,
    table,
    status,
    rows: 0,
    quarantined: 0,
  });
  const surveys: Survey[] = [];
  for (const input of inputs) {
    const survey = await surveyFile(input);
    surveys.push({ ...survey, text: undefined });
  }
  const digests = inputs.map(({ id }, at) => [id, surveys[at]?.digest]);
  const content = numericDigest(JSON.stringify([pipeline.definition.bronze, digests]));
  const askedAt = inputs.find((input) => input.askedAt)?.askedAt;
  const isNeedless = (current: TableView): boolean =>
    current.txn(CONTENT) === content || isOvertaken(askedAt, current.txn(ASKED_AT));
  const txns = new Map([[CONTENT, content]]);
  if (askedAt) txns.set(ASKED_AT, askedAt);

  for (;;) {
    const snapshot = await lake.table('bronze', table).refresh();
    if (isNeedless(snapshot)) {
      await publishQuarantine(lake, table);
      return inputs.map((input) => blank(input, 'skipped'));
    }
    const { columns } = await lake.table('bronze', table).forWriting();
    const write = new BronzeWrite(destination, columns);
    const outcomes: FileOutcome[] = [];
    for (const [at, input] of inputs.entries()) {
      const outcome = blank(input, 'stored');
      outcomes.push(outcome);
      const given = await stageFile(write, destination, input, surveys[at] as Survey, outcome, options);
      const stray = given && strayReason(given, snapshot, pipeline.definition);
      if (given && !stray) continue;
      outcome.reason = stray ?? outcome.reason;
      await write.discard();
      const bad = await ingestFile(destination, input, report, { refuse: outcome.reason });
      const reason = `${input.name} is broken, so nothing was replaced.`;
      const refused: FileOutcome = { ...bad, status: 'quarantined', reason: `${outcome.reason} Nothing was replaced.` };
      return inputs.map((other) => (other === input ? refused : { ...blank(other, 'failed'), reason }));
    }
    if (write.rows === 0) {
      report.empty += inputs.length;
      report.notify({ code: 'no_records_to_replace_with', table: `bronze.${table}`, args: {} });
      return outcomes;
    }
    const advance = (current: TableView): Map<string, number> | undefined => (isNeedless(current) ? undefined : txns);
    const isCommitted = await write.commit(report, advance, { replace: true });
    if (isCommitted) return outcomes;
  }
}

/** Uploads a file's rows, uncommitted. Returns undefined if the file is broken or truncated. */
async function stageFile(
  write: BronzeWrite,
  { pipeline }: Destination,
  input: FileInput,
  survey: Survey,
  outcome: FileOutcome,
  { onProgress }: FileOptions,
): Promise<Given | undefined> {
  const given: Given = { rows: 0, fields: new Map() };
  const rules = rulesFor(input, pipeline.shape);
  const unkept = input.unkept ?? new Examples();
  let shaper = new Shaper(rules, unkept);
  const flush = async (): Promise<void> => {
    for (const { path, name } of shaper.fields()) given.fields.set(path, { name });
    await write.stage(shaper, [{ column: OWN.file, value: input.name }]);
    outcome.rows += shaper.count;
    outcome.quarantined += shaper.rejects.length;
    outcome.reason ??= shaper.rejects[0]?.reason;
    shaper = new Shaper(rules, unkept);
    onProgress?.();
  };
  let index = 0;
  let last: Piece | undefined;
  const offers = (): boolean => shaper.isReading && given.firstRecord !== undefined;
  for await (const pieces of piecesOfFile(input, survey, rules, unkept, offers)) {
    for (const piece of pieces) {
      last = piece;
      given.firstRecord ??= piece.records?.[0];
      index = piece.offer ? index + shaper.addRun(piece, index).records : shaper.addPiece(piece, 0, index);
      if (shaper.bytes >= PART_BYTES) await flush();
    }
  }
  await flush();
  outcome.reason = last?.reason ?? outcome.reason;
  const isWhole = !last?.reason && (outcome.rows > 0 || outcome.quarantined === 0);
  return isWhole ? { ...given, rows: outcome.rows } : undefined;
}
