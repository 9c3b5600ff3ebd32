import type { TableView } from '../delta/snapshot';
import type { Report } from '../lake/report';
import type { Destination } from '../pipeline/destination';
import { OWN } from '../schema/columns';
import { Examples } from '../shape/examples';
import type { Piece } from '../shape/piece';
import { type Reject, Shaper } from '../shape/shaper';
import type { FileInput } from '../sources/files/files';
import { piecesOfFile, rawBytes, rulesFor, surveyFile } from '../sources/files/survey';
import { numericDigest } from '../text';
import { type FileMark, FilePosition, UNREAD } from './file-position';
import { publishQuarantine } from './quarantine';
import { BronzeWrite, PART_BYTES } from './write';

export interface FileOutcome {
  file: string;
  table: string;
  /** `quarantined`: it gave nothing but quarantine. `failed`: it could not be processed, and can be tried again. */
  status: 'stored' | 'skipped' | 'quarantined' | 'failed';
  rows: number;
  quarantined: number;
  /** The first reason for quarantine, or why it failed. */
  reason?: string;
  /** For a skipped file: it gave nothing but quarantine when it was read. */
  wasQuarantined?: boolean;
}

export interface FileOptions {
  /** Quarantine the whole file for this reason, and read no record of it. */
  refuse?: string;
  onProgress?(): void;
}

/** Appends what is new in a file, a part in each commit. It can be interrupted, repeated, and run by several processes at once. */
export async function ingestFile(
  destination: Destination,
  input: FileInput,
  report: Report,
  options: FileOptions = {},
): Promise<FileOutcome> {
  const outcome: FileOutcome = {
    file: input.name,
    table: destination.table,
    status: 'skipped',
    rows: 0,
    quarantined: 0,
  };
  let isDone = false;
  while (!isDone) {
    isDone = await attempt(destination, input, report, outcome, options);
  }
  await publishQuarantine(destination.lake, destination.table);
  return outcome;
}

/** False if another writer came between, so that the file must be looked at again. */
async function attempt(
  destination: Destination,
  input: FileInput,
  report: Report,
  outcome: FileOutcome,
  options: FileOptions,
): Promise<boolean> {
  const bronze = destination.lake.table('bronze', destination.table);
  const position = new FilePosition(input.id);
  const lastLength = position.lastLength(await bronze.refresh());
  const survey = await surveyFile(input, lastLength);
  survey.failure ??= options.refuse;
  const snapshot = await bronze.forWriting();
  if (position.lastLength(snapshot) !== lastLength) return false;

  const pipelineId = numericDigest(JSON.stringify(destination.pipeline.definition.bronze ?? {}));
  const usable = (mark: FileMark | undefined): FileMark | undefined =>
    mark?.failedWith && mark.failedWith !== pipelineId ? undefined : mark;
  const same = usable(position.mark(snapshot, survey.digest));
  if (same && (same.brokenEnd || same.offset === survey.length)) {
    const gaveOnlyRejects = same.rejected > 0 && same.rejected === same.index;
    if (outcome.status === 'skipped' && gaveOnlyRejects) outcome.wasQuarantined = true;
    return true;
  }
  const start = same ?? usable(position.mark(snapshot, survey.prefixDigest)) ?? UNREAD;
  const brokenUntil = start.brokenEnd ? (lastLength ?? 0) : start.offset;
  const isStored = (piece: Piece): boolean =>
    start !== UNREAD && piece.end <= (piece.records ? start.offset : brokenUntil);

  const stateOf = (table: TableView): string =>
    JSON.stringify([
      position.lastLength(table),
      position.mark(table, survey.digest),
      position.mark(table, survey.prefixDigest),
    ]);
  let expected = stateOf(snapshot);
  const rules = rulesFor(input, destination.pipeline.shape);
  const unkept = input.unkept ?? new Examples();
  let shaper = new Shaper(rules, unkept);
  let { index, rejected } = start;

  const commit = async (mark: Pick<FileMark, 'offset'> & Partial<FileMark>): Promise<boolean> => {
    const { columns } = await bronze.forWriting();
    const write = new BronzeWrite(destination, columns);
    await write.stage(shaper, [{ column: OWN.file, value: input.name }]);
    const next = { ...UNREAD, index, rejected: rejected + write.rejects, ...mark };
    const advance = (table: TableView): Map<string, number> | undefined =>
      stateOf(table) === expected ? position.txnsFor(table, survey.digest, survey.length, next) : undefined;
    const [, , earlier] = JSON.parse(expected);
    const isCommitted = await write.commit(report, advance);
    if (!isCommitted) return false;
    const prefixMark = survey.prefixDigest === survey.digest ? next : earlier;
    expected = JSON.stringify([survey.length, next, prefixMark]);
    rejected = next.rejected;
    outcome.rows += write.rows;
    outcome.quarantined += write.rejects;
    outcome.reason ??= shaper.rejects[0]?.reason;
    outcome.status = rejected > 0 && rejected === index ? 'quarantined' : 'stored';
    shaper = new Shaper(rules, unkept);
    options.onProgress?.();
    return true;
  };

  let last: Piece | undefined;
  for await (const pieces of piecesOfFile(input, survey, rules, unkept)) {
    for (const piece of pieces) {
      if (shaper.bytes >= PART_BYTES) {
        const isCommitted = await commit({ offset: (last as Piece).end });
        if (!isCommitted) return false;
      }
      if (!isStored(piece)) index = shaper.addPiece(piece, 0, index);
      last = piece;
    }
  }
  if (index === 0) shaper.empty++;
  const [whole] = index === 1 && !input.picked ? shaper.rejects : [];
  if (whole) await keepAsItCame(whole, input, survey.failure);
  const brokenEnd = last && !last.records ? { offset: last.start, brokenEnd: 1 } : {};
  const failedWith = whole && !whole.body ? pipelineId : 0;
  return commit({ offset: survey.length, ...brokenEnd, failedWith });
}

/** A file that is one failure from end to end goes to quarantine with its own bytes. */
async function keepAsItCame(reject: Reject, input: FileInput, failure: string | undefined): Promise<void> {
  const body = await rawBytes(input);
  if (body) Object.assign(reject, { body, form: 'message', reason: failure ?? reject.reason });
  else if (failure) reject.reason = `${failure} The file is too large to keep here, and stays where it is.`;
}
