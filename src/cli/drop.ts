import { deleteFolder, markAsDropped, waitBeforeDeletingMs } from '../delta/maintenance/drop';
import { rowCount } from '../delta/statistics/file-statistics';
import { UsageError } from '../errors';
import { sentenceOf } from '../findings/finding';
import { hiddenFolderOf, Lake } from '../lake/lake';
import { counted, printable } from '../text';
import { type DropPlan, type DroppedFolder, foreignPartOf, planDrop } from './dropping/plan';
import { surveyOf } from './dropping/survey';
import { print } from './formats';
import { tell } from './terminal';

interface DropOptions {
  lake: string;
  yes?: boolean;
  cascade?: boolean;
}

const LONG_WAIT_MS = 5000;

export async function drop(names: string[], { lake: target, yes, cascade = false }: DropOptions): Promise<void> {
  const lake = await Lake.openExisting(target, process.env);
  const plan = await planDrop(lake, names, cascade);
  await print(plan.folders.map((folder) => `${printable(describe(folder))}\n`).join(''));
  for (const warning of plan.warnings) tell(sentenceOf(warning));
  const tables = counted(plan.folders.length, 'table');
  if (!yes) throw new UsageError(`Nothing was deleted. To delete ${tables} for good, add --yes.`);
  const waitMs = waitBeforeDeletingMs(lake.store);
  if (waitMs >= LONG_WAIT_MS) tell(`This takes over ${waitMs / 1000} seconds, so that a running app can notice it.`);
  await carryOut(lake, plan);
  tell(`Dropped ${tables}. A pipeline that still defines one will create it anew.`);
}

/** See `delta/maintenance/drop.ts` for the steps. */
export async function carryOut(lake: Lake, plan: DropPlan): Promise<void> {
  await mark(plan.folders);
  await lake.clock.sleep(waitBeforeDeletingMs(lake.store));
  const folders = [...(await newSideTables(lake, plan)), ...plan.folders];
  await mark(folders);
  for (const { path, logs } of folders) await deleteFolder(lake.store, path, logs);
}

async function mark(folders: readonly DroppedFolder[]): Promise<void> {
  for (const { logs, droppedWith } of folders) for (const log of logs) await markAsDropped(log, droppedWith);
}

/** A running app may have made a table's first problems table, or its quarantine, since the plan was shown. */
async function newSideTables(lake: Lake, { folders }: DropPlan): Promise<DroppedFolder[]> {
  const planned = new Map(folders.map((folder) => [folder.name, folder]));
  const found: DroppedFolder[] = [];
  for (const folder of (await surveyOf(lake)).values()) {
    const owner = planned.get(folder.owner?.name ?? '');
    if (owner && !planned.has(folder.name) && !folder.error && !(await foreignPartOf(lake, folder)))
      found.push({ ...folder, droppedWith: owner.droppedWith });
  }
  return found;
}

function describe({ name, snapshot, logs, owner }: DroppedFolder): string {
  const size = snapshot ? counted(rowCount(snapshot.files.values()), 'row') : 'left from an interrupted run';
  const hidden = logs.slice(0, -1).flatMap((log) => hiddenFolderOf(log) ?? []);
  const parts = [size, owner && `part of ${owner.name}`, hidden.length > 0 && `with its ${hidden.join(' and ')}`];
  return `${name}: ${parts.filter(Boolean).join(', ')}`;
}
