import { discard } from '../delta/files/stage';
import type { Snapshot, TableVersion } from '../delta/snapshot';
import { rowCount } from '../delta/statistics/file-statistics';
import type { DeltaTable } from '../delta/table';
import { KIND_PROPERTY } from '../lake/kind-view';
import { placeOf } from '../lake/lake';
import type { Report } from '../lake/report';
import { mistakesOf } from '../lake/summary';
import type { Destination } from '../pipeline/destination';
import { expandTableName } from '../pipeline/pipeline';
import { BINDING_PROPERTY } from './binding';
import { Companions } from './companions';
import { definitionProperties, type Stated } from './fingerprint';
import type { Follower } from './follower';
import type { Increment } from './increment';
import { mistakeProperties } from './mistakes';
import { type Made, positionId, type Standing, sourceIdentityId } from './standing';
import { Step, type Stepping } from './step';

/** One look at a follower and its source, from which one step is taken. */
export interface Work {
  follower: Follower;
  before: Standing;
  input: Snapshot;
  /** The last version of the source that may be read. */
  until: number;
  definition: Stated;
  report: Report;
}

/** `lost` means that another promoter's commit came first, and nothing was changed. */
export type Outcome = 'done' | 'more' | 'lost';

export const NOTHING: TableVersion = { version: -1, columns: [], partitionColumns: [], files: [] };

export function companionsOf(
  { lake, pipeline, table }: Destination,
  target: DeltaTable,
  owner: DeltaTable = target,
): Companions {
  const isGold = placeOf(target).layer === 'gold';
  const { gold = {}, silver } = pipeline.definition;
  const templates = isGold ? Object.keys(gold) : [silver?.jsonCopy ?? table];
  const reserved = templates.map((template) => expandTableName(template, table));
  return new Companions(lake, target, owner, reserved);
}

/** What a step has staged, and how to end it either way. */
export interface Derived {
  made: Made;
  landed(): void;
  lost(): Promise<void>;
}

/** Stages what an increment changes. Throws `Outgrown` if the rows of `current` no longer stand. */
export async function derive(
  { follower, report }: Work,
  increment: Increment,
  current: TableVersion,
  start: Pick<Stepping, 'companions' | 'isFresh' | 'state' | 'binding'>,
): Promise<Derived> {
  const { destination, source, target, place } = follower;
  const newRows = rowCount(increment.files);
  const { step, result } = await Step.take({ ...start, destination, target, place, newRows }, (attempt) =>
    follower.derive(increment, current, attempt),
  );
  const { state, edits, binding } = step;
  binding.mistakes = mistakesOf(step.report);
  const configuration = {
    [BINDING_PROPERTY]: binding.toString(),
    ...mistakeProperties(step.report),
    ...(await start.companions.configuration(edits)),
  };
  return {
    made: { ...result, state, edits, txns: new Map(), configuration },
    landed() {
      step.conclude(report);
      const isSilver = placeOf(target).layer === 'silver' && placeOf(source).layer === 'bronze';
      if (isSilver) report.rowsRead += newRows;
      report.addRows(target.name, result.rows ?? rowCount(result.adds));
      if (binding.doubt)
        report.notify({ code: 'results_in_doubt', table: target.name, args: { doubt: binding.doubt } });
    },
    async lost() {
      await discard(target, result.adds);
      await step.discardEdits();
    },
  };
}

/** What was made, as it is to be committed to the target once it has read its source up to a version. */
export function atPosition({ follower, definition }: Work, made: Made, version: number, identity: number): Made {
  const { source } = follower;
  const txns = new Map([
    [positionId(source), version],
    [sourceIdentityId(source), identity],
  ]);
  const id = follower.destination.kind?.id;
  const configuration = {
    ...(id && { [KIND_PROPERTY]: id }),
    ...follower.configuration,
    ...made.configuration,
    ...definitionProperties(definition),
  };
  return { ...made, txns, configuration };
}
