// Reads the state of a pipeline's tables, all from their Delta logs.
import type { Action } from '../delta/log/actions';
import type { Snapshot } from '../delta/snapshot';
import { rowCount } from '../delta/statistics/file-statistics';
import type { DeltaTable } from '../delta/table';
import { ignoreUnreadableTable } from '../errors';
import type { Finding } from '../findings/finding';
import { Binding } from '../follow/binding';
import { OWNER_PROPERTY } from '../follow/definition-change';
import { expiryHeldBy } from '../follow/expiry-limit';
import { fieldsOf, findField } from '../follow/fields/field';
import { DEFINITION_PROPERTY } from '../follow/fingerprint';
import { recentForeignDeletes } from '../follow/foreign-deletes';
import { type StoredMistake, storedMistakes } from '../follow/mistakes';
import { RebuildFolder, ROWS_READ } from '../follow/rebuild-folder';
import { LAST_PROBLEM_AT, PROBLEMS_PROPERTY, SideTables } from '../follow/side-tables';
import { GENERATION, positionId, rebuildOf, storedState } from '../follow/target-state';
import { watermarkOf } from '../gold/windows/watermark';
import { isExternal } from '../lake/external';
import { sourceViewFor } from '../lake/kind-view';
import { Kinds, RECORDS_PAST_LIMIT } from '../lake/kinds';
import { type Lake, layerAndNameOf } from '../lake/lake';
import { isExpiry, retentionOf } from '../lake/retention';
import { TableGraph } from '../lake/table-graph';
import { doubtBeforeFirstStep } from '../migration/fields';
import { hasNoPositions } from '../migration/sql-tables';
import { oldestRowAt } from './age';
import { externalStatusOf } from './external';
import { type Lineage, lineageOf } from './lineage';
import type { RecordedFinding } from './recorded-findings';
import { type RefreshStatus, refreshOf } from './refresh';

export interface TableStatus {
  name: string;
  rows: number;
  files: number;
  version: number;
  /** The names of the tables that it reads, which may be those of another pipeline. */
  inputs: string[];
  refresh: RefreshStatus;
  /** How long the table keeps its rows, such as `90d`. Absent if it keeps them for ever. */
  retention?: string;
  /** When its oldest row arrived. Absent if its rows carry no such time. */
  oldestRowAt?: string;
  /** Why rows that are past the retention cannot expire. */
  expiryHeld?: Finding;
  /** How many commits of its inputs the table has not read. `waitingSince` is the time of the oldest. */
  behind?: number;
  waitingSince?: string;
  /** For a table of windows: the rows that came too late, those that had no time, and the watermark. */
  late?: number;
  untimed?: number;
  watermark?: string;
  /** Records that `unique` has left out. */
  duplicates?: number;
  /** The table's problems table, how many rows that has, and when the last problem was found. */
  problems?: { table: string; rows: number; lastAt?: string };
  /** While the table is being rebuilt: why, and how many of its input's rows have been read. */
  rebuild?: { cause: string; rowsRead: number; rows: number };
  /** Why the table may hold results that a rebuild would correct. */
  doubt?: string;
  /** One for each input in which, as the table found within the last hour, another engine deleted or updated rows. */
  foreignChanges?: Finding[];
  /** One for each external input that cannot be read, or whose changes the table has yet to follow. */
  externalFindings?: Finding[];
  /** For bronze: how many records got no kind because `split.limit` was reached, and when the last one came. */
  pastLimit?: { records: number; lastAt: string };
  /** The names in its definition that have matched nothing so far, and its other mistakes. */
  mistakes?: readonly string[];
  /** The same mistakes as data. Absent where the table stores only their sentences. */
  mistakeFindings?: RecordedFinding[];
}

/** A bronze table if it exists, and those of `candidates` that belong to its pipeline, each after its inputs. */
export async function flowOf(
  lake: Lake,
  bronze: DeltaTable,
  candidates: readonly DeltaTable[],
  lineages?: readonly Lineage[],
): Promise<TableStatus[]> {
  const flow = (await bronze.lastSeen()).exists ? [await statusOf(bronze, candidates)] : [];
  for (const lineage of lineages ?? (await lineageOf(lake, candidates)))
    if (lineage.owner === bronze) flow.push(await derivedStatusOf(lake, lineage, candidates));
  const { order } = new TableGraph(new Map(flow.map(({ name, inputs }) => [name, inputs])));
  const ordered = order.flatMap((name) => flow.filter((table) => table.name === name));
  // Tables that read each other have no order, and come last.
  return [...new Set([...ordered, ...flow])];
}

async function derivedStatusOf(
  lake: Lake,
  { table, inputs, owner }: Lineage,
  readable: readonly DeltaTable[],
): Promise<TableStatus> {
  const snapshot = await table.lastSeen();
  // A table that names its inputs reads all of a split bronze table, even if it is made for one kind.
  const namesItsInputs = Boolean(snapshot.configuration[OWNER_PROPERTY]);
  const sources = inputs
    .filter((input) => readable.includes(input))
    .map((input) => (namesItsInputs ? input : sourceViewFor(snapshot, input)));
  const externalFindings: Finding[] = [];
  const followed = [...sources];
  for (const source of inputs.filter(({ root }) => isExternal(root))) {
    const behind = async (): Promise<number> => (await backlogOf(snapshot, [source])).behind ?? 0;
    const finding = await externalStatusOf(table.name, snapshot, source, behind);
    if (finding) externalFindings.push(finding);
    if (!finding || finding.code === 'external_not_followed') followed.push(source);
  }
  // Another engine's table in a shared lake is not shown, but a table can be behind it.
  for (const source of inputs.filter((input) => !readable.includes(input) && !isExternal(input.root))) {
    if ((await lake.isForeign(source.root)) && (await source.refresh().catch(ignoreUnreadableTable)))
      followed.push(source);
  }
  const foreignChanges = recentForeignDeletes(table.name, snapshot, lake.clock.now());
  return {
    ...(await statusOf(table, readable)),
    foreignChanges: foreignChanges.length > 0 ? foreignChanges : undefined,
    inputs: [...new Set(inputs.map(({ name }) => name))],
    externalFindings: externalFindings.length > 0 ? externalFindings : undefined,
    ...(await backlogOf(snapshot, followed)),
    problems: await problemsOf(lake, table).catch(ignoreUnreadableTable),
    rebuild: await progressOf(lake, table),
    ...mistakesIn(snapshot, await owner.lastSeen()),
    doubt: doubtOf(snapshot, await (sources[0] ?? sourceViewFor(snapshot, owner)).lastSeen()),
  };
}

/** `tables` are those that may read it. */
export async function statusOf(table: DeltaTable, tables: readonly DeltaTable[]): Promise<TableStatus> {
  const snapshot = await table.lastSeen();
  const state = storedState(snapshot);
  const watermark = watermarkOf(state);
  const pastLimit = snapshot.txns.get(RECORDS_PAST_LIMIT);
  return {
    name: table.name,
    rows: rowCount(snapshot.files.values()),
    files: snapshot.files.size,
    version: snapshot.version,
    inputs: [],
    refresh: refreshOf(snapshot),
    retention: retentionOf(snapshot)?.period,
    oldestRowAt: oldestRowAt(snapshot),
    expiryHeld: await expiryHeldBy(table, tables),
    late: state.get('late'),
    untimed: state.get('untimed'),
    watermark: watermark === undefined ? undefined : new Date(watermark).toISOString(),
    duplicates: state.get('duplicates'),
    pastLimit: pastLimit && { records: pastLimit.version, lastAt: new Date(pastLimit.lastUpdated ?? 0).toISOString() },
  };
}

async function problemsOf(lake: Lake, table: DeltaTable): Promise<TableStatus['problems']> {
  const name = (await table.lastSeen()).configuration[PROBLEMS_PROPERTY];
  if (name === undefined) return undefined;
  const problems = lake.table(layerAndNameOf(table).layer, name);
  const snapshot = await problems.lastSeen();
  const rows = rowCount(snapshot.files.values());
  // A process may have stopped after the table's commit and before that of its problems table. Those count as new.
  const isPending = await new SideTables(lake, table).isBehind('problems');
  const at = isPending ? lake.clock.now() : snapshot.txn(LAST_PROBLEM_AT);
  if (rows === 0 && !isPending) return undefined;
  return { table: problems.name, rows, lastAt: at === undefined ? undefined : new Date(at).toISOString() };
}

async function progressOf(lake: Lake, table: DeltaTable): Promise<TableStatus['rebuild']> {
  const rebuild = rebuildOf(await table.lastSeen());
  if (!rebuild) return undefined;
  const log = await new RebuildFolder(lake, table, rebuild.id).log.refresh();
  return { cause: rebuild.cause, rowsRead: log.txn(ROWS_READ) ?? 0, rows: rebuild.rows };
}

function mistakesIn({ configuration }: Snapshot, bronze: Snapshot): Pick<TableStatus, 'mistakes' | 'mistakeFindings'> {
  const current = storedMistakes(configuration).filter((mistake) => !isResolvedByOtherKind(mistake, bronze));
  const findings = current.flatMap(({ text, finding }) => (finding ? { ...finding, text } : []));
  return { mistakes: current.map(({ text }) => text), mistakeFindings: findings.length > 0 ? findings : undefined };
}

/**
 * An unknown name is no mistake once any kind has that field. A kind's table takes no step when another kind brings
 * the field, so it still stores the mistake.
 */
function isResolvedByOtherKind({ finding }: StoredMistake, { columns }: Snapshot): boolean {
  if (finding?.code !== 'unknown_name' || finding.args.isEitherOfPair) return false;
  return Kinds.of(columns).isSplit && findField(columns, finding.args.name) !== undefined;
}

function doubtOf({ configuration }: Snapshot, input: Snapshot): string | undefined {
  const binding = Binding.of(configuration);
  const drifting = fieldsOf(input.columns).filter(({ held }) => held.size > 1);
  const names = drifting.map(({ name }) => name);
  return binding.doubt ?? doubtBeforeFirstStep(binding.origin, configuration[DEFINITION_PROPERTY] ?? '', names);
}

async function backlogOf(
  table: Snapshot,
  sources: readonly DeltaTable[],
): Promise<Pick<TableStatus, 'behind' | 'waitingSince'>> {
  if (hasNoPositions(table, table.txn(GENERATION))) return {};
  let behind: number | undefined;
  const times: number[] = [];
  for (const source of new Set(sources)) {
    const position = table.txn(positionId(source));
    if (position === undefined) continue;
    const { version } = await source.lastSeen();
    const unread = await source.versionsAfter(position, version, Number.POSITIVE_INFINITY);
    const { skipped, commit } = await firstWithWork(source, unread);
    const since = commit?.find(({ commitInfo }) => commitInfo)?.commitInfo?.timestamp;
    behind = (behind ?? 0) + unread.length - skipped;
    if (since !== undefined) times.push(since);
  }
  return { behind, waitingSince: times.length === 0 ? undefined : new Date(Math.min(...times)).toISOString() };
}

/** Status reads at most this many commits of an input, one by one, in search of one that gives its reader work. */
const MOST_COMMITS_SKIPPED = 200;

/** Expiry, compaction and a changed property do not flow downstream, so no table is late for lack of them. */
async function firstWithWork(
  source: DeltaTable,
  versions: readonly number[],
): Promise<{ skipped: number; commit?: Action[] }> {
  for (const [skipped, version] of versions.entries()) {
    const commit = await source.readCommit(version);
    if (!commit || skipped === MOST_COMMITS_SKIPPED) return { skipped, commit };
    const changesRows = commit.some(({ add, remove }) => (add ?? remove)?.dataChange);
    // An external table's new column can change a query's result.
    const changesSchema = isExternal(source.root) && commit.some(({ metaData }) => metaData);
    if ((changesRows && !isExpiry(commit)) || changesSchema) return { skipped, commit };
  }
  return { skipped: versions.length };
}
