import type { TableView } from '../delta/snapshot';
import { OWN } from '../schema/columns';
import { Shaper } from '../shape/shaper';
import type { EventBatch } from '../sources/event-batch';
import { BronzeWrite, type Destination, type Origin, PART_BYTES } from './bronze';
import { HubPosition } from './hub-position';
import { publishQuarantine } from './quarantine';
import { boundRanges, covers, gapsOf, joinRanges, type Range, restartsOf, runsOf } from './ranges';
import { Report } from './report';

/** Stores the events of a batch that the table does not have yet. It can be repeated, and run by several owners at once. */
export async function ingestEvents(destination: Destination, batch: EventBatch): Promise<Report> {
  const { lake, pipeline, table } = destination;
  const report = new Report();
  const times = batch.enqueuedAt.map((micros) => Math.floor(micros / 1000));
  const origin: Origin = [
    { column: OWN.partition, value: batch.partition },
    { column: OWN.sequence, value: batch.sequences },
    { column: OWN.enqueuedAt, value: batch.enqueuedAt },
  ];
  const isIn = (ranges: readonly Range[], event: number): boolean =>
    ranges.some((range) => covers(range, batch.sequences[event] as number, times[event] as number));

  for (let pending = distinctEvents(batch.sequences, times); pending.length > 0; ) {
    const snapshot = await lake.table('bronze', table).forWriting();
    const seen = new HubPosition(snapshot, batch.hub, batch.partition);
    pending = pending.filter((event) => !isIn(seen.ranges, event));
    if (pending.length === 0) break;

    const shaper = new Shaper(pipeline.shape);
    const taken: number[] = [];
    for (const event of pending) {
      shaper.addMessage(batch.bodies[event] as Buffer, event);
      taken.push(event);
      if (shaper.bytes >= PART_BYTES) break;
    }
    const write = new BronzeWrite(destination, snapshot.columns);
    await write.stage(shaper, origin);

    const runs = runsOf(
      taken.map((event) => batch.sequences[event] as number),
      taken.map((event) => times[event] as number),
    );
    let before: readonly Range[] = [];
    let after: readonly Range[] = [];
    const advance = (current: TableView): Map<string, number> | undefined => {
      const position = new HubPosition(current, batch.hub, batch.partition);
      if (taken.some((event) => isIn(position.ranges, event))) return undefined;
      before = position.ranges;
      after = joinRanges([...before, ...runs]);
      return position.txnsFor(boundRanges(after), 0);
    };
    if (!(await write.commit(report, advance))) continue;
    report.messages += taken.length;
    reportBreaks(report, batch.partition, before, after);
    pending = pending.slice(taken.length);
  }
  report.duplicates = batch.bodies.length - report.messages;
  // An earlier try may have stopped between its two commits.
  await publishQuarantine(lake, table);
  return report;
}

/** The index of each event's first appearance. */
function distinctEvents(sequences: readonly number[], times: readonly number[]): number[] {
  const all = sequences.map((_, index) => index);
  if (sequences.every((sequence, index) => index === 0 || sequence > (sequences[index - 1] as number))) return all;
  const seen = new Set<string>();
  return all.filter((index) => {
    const size = seen.size;
    return seen.add(`${sequences[index]}@${times[index]}`).size > size;
  });
}

function reportBreaks(report: Report, partition: string, before: readonly Range[], after: readonly Range[]): void {
  const known = gapsOf(before);
  for (const gap of gapsOf(after)) {
    if (!known.some(({ first, last }) => first <= gap.first && gap.last <= last)) report.gaps.push({ partition, ...gap });
  }
  if (restartsOf(after) > restartsOf(before)) {
    report.notices.add(
      `The sequence numbers of partition ${partition} started again, as in a re-created hub. Its events are stored as new.`,
    );
  }
}
