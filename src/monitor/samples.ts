import { type Column, findColumn } from '../delta/columns';
import { oldestFirst } from '../delta/files/provenance';
import { inGroups, scan } from '../delta/files/scan';
import { rowCount } from '../delta/statistics/file-statistics';
import type { DeltaTable } from '../delta/table';
import { withSession } from '../engine/session';
import { identifier, identifiers, sortKey } from '../engine/sql';
import { fieldsOf } from '../follow/fields/field';
import { textRows } from '../query/text-rows';
import { SYSTEM_COLUMN_NAMES } from '../schema/columns';
import { isRedrivenAt } from '../schema/redriven-at';
import { shortened, withCommas } from '../text';
import type { TableStatus } from './flow';

// Reads a few rows from tables, for `silt status`, `silt check` and the status page.

export interface Sample {
  table: string;
  columns: string[];
  rows: (string | null)[][];
}

export interface QuarantineReason {
  reason: string;
  count: number;
  lastAt: string;
  /** Where the latest such record came from, and the start of its bytes. */
  source: string;
  body: string;
}

const [ROWS, COLUMNS, CELL_LENGTH] = [8, 40, 200];
const FILES_SAMPLED = 25;

/**
 * Orders columns for display: each sibling beside its field, and Silt's own columns last. A table stores them in the
 * order in which they first appeared.
 */
export function inReadingOrder(columns: readonly Column[]): Column[] {
  const isOwn = (column: Column): boolean => SYSTEM_COLUMN_NAMES.includes(column.name) || isRedrivenAt(column);
  // `columns` is added again for siblings whose first column was dropped, since they belong to no field.
  const byField = [...new Set([...fieldsOf(columns).flatMap((field) => field.columns), ...columns])];
  return [...byField.filter((column) => !isOwn(column)), ...byField.filter(isOwn)];
}

/** The last rows of a table's newest files. */
export async function latestRows(table: DeltaTable, count: number = ROWS): Promise<Sample | undefined> {
  const version = (await table.refresh()).freeze();
  const files = oldestFirst(version.files).slice(-count);
  while (rowCount(files.slice(1)) >= count) files.shift();
  if (files.length === 0) return undefined;
  const columns = inReadingOrder(version.columns)
    .slice(0, COLUMNS)
    .map(({ name }) => name);
  const order = ['_ingested_at', '_sequence', '_index', 'window_start']
    .filter((name) => findColumn(version.columns, name))
    .map((name) => `${identifier(name)} DESC`);
  return withSession(async (session) => {
    const { sql } = await scan(session, table, { ...version, files });
    const { batches } = await textRows(
      session,
      `SELECT ${identifiers(columns)} FROM (${sql}) ORDER BY ${order.join() || 1} LIMIT ${count}`,
    );
    const rows: Sample['rows'] = [];
    for await (const batch of batches)
      rows.push(...batch.map((row) => row.map((cell) => cell && shortened(cell, CELL_LENGTH))));
    return { table: table.name, columns, rows };
  });
}

/** The reasons in a quarantine table's newest files, the latest first. */
export async function quarantineReasons(table: DeltaTable): Promise<QuarantineReason[]> {
  const version = (await table.refresh()).freeze();
  const files = oldestFirst(version.files).slice(-FILES_SAMPLED);
  if (files.length === 0) return [];
  return withSession(async (session) => {
    const { sql } = await scan(session, table, { ...version, files });
    const rows = await session.rows<{
      reason: string;
      count: bigint;
      last: Date;
      latest: { source: string | null; body: Uint8Array | null };
    }>(
      `SELECT reason, count(*) AS count, max(_ingested_at) AS last,
         arg_max({source: coalesce(_file, 'partition ' || _partition || ', event ' || _sequence), body: body[:${CELL_LENGTH}]}, _ingested_at) AS latest
       FROM (${sql}) GROUP BY reason ORDER BY last DESC, count DESC LIMIT 10`,
    );
    return rows.map(({ reason, count, last, latest }) => ({
      reason: shortened(reason, 2 * CELL_LENGTH),
      count: Number(count),
      lastAt: last.toISOString(),
      source: latest.source ?? '',
      body: Buffer.from(latest.body ?? []).toString(),
    }));
  });
}

/** The problems that share an expression and a reason. */
export interface ProblemGroup {
  /** The problems table. */
  table: string;
  expression: string;
  /** Null for rows that were written before problems had codes. */
  code: string | null;
  reason: string;
  count: number;
  /** The latest values. */
  values: string[];
}

/** The problems in a problems table's newest files, grouped, with the largest group first. */
export async function problemGroups(table: DeltaTable): Promise<ProblemGroup[]> {
  const version = (await table.refresh()).freeze();
  const files = inGroups(oldestFirst(version.files).slice(-FILES_SAMPLED).reverse())[0] ?? [];
  if (files.length === 0) return [];
  return withSession(async (session) => {
    const { sql } = await scan(session, table, { ...version, files });
    const code = findColumn(version.columns, 'code') ? 'code' : 'NULL::VARCHAR';
    const values = `SELECT expression, ${code} AS code, reason, value[:${CELL_LENGTH}] AS shown, count(*) AS count,
        max(${sortKey(['_ingested_at', '_sequence', '_index', 'window_start'])}) AS last FROM (${sql}) GROUP BY ALL`;
    const rows = await session.rows<Omit<ProblemGroup, 'table'>>(
      `SELECT expression, max(code) AS code, reason[:${2 * CELL_LENGTH}] AS reason, sum(count)::DOUBLE AS count,
         coalesce(arg_max(shown, last, 3), []) AS values
       FROM (${values}) GROUP BY ALL ORDER BY 4 DESC, 1, 3 LIMIT 10`,
    );
    return rows.map((row) => ({ table: table.name, ...row }));
  });
}

export async function problemsOfFlow(
  flow: readonly TableStatus[],
  tables: readonly DeltaTable[],
): Promise<ProblemGroup[]> {
  const groups: ProblemGroup[] = [];
  for (const { problems } of flow) {
    const table = tables.find((candidate) => candidate.name === problems?.table);
    if (table) groups.push(...(await problemGroups(table)));
  }
  return groups;
}

export function describeProblems({ count, table, expression, reason, values }: ProblemGroup): string {
  const latest = values.length > 0 ? ` Latest: ${values.map((value) => JSON.stringify(value)).join(', ')}` : '';
  return `${withCommas(count)} in ${table}, at ${expression}: ${reason}${latest}`;
}
