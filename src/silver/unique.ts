import type { Column } from '../delta/columns';
import { inGroups, type Rows, scan } from '../delta/files/scan';
import { joinSpans, mayHoldTimes } from '../delta/statistics/time-spans';
import { materializeRows } from '../engine/parquet';
import type { Session } from '../engine/session';
import { fileLiteral, identifiers } from '../engine/sql';
import { keyOf } from '../follow/fields/convert';
import { timeSpans } from '../follow/indexing';
import { arrivalOf } from '../follow/projection';
import { KEY_COLUMNS } from '../follow/side-tables';
import type { Expressions } from '../follow/sql/expressions';
import type { Step } from '../follow/step';
import { encodeParquet } from '../parquet/encode';
import type { UniqueDefinition } from '../pipeline/definition';
import { parseDuration } from '../text';

const ROW = '_silt_arrival_number';
const KEY = '_silt_unique_key';
const ARRIVAL = '_silt_arrived_ms';
/** The row number given to keys that an earlier step kept. New rows are numbered from 1. */
const STORED_ROW = 0;

/**
 * Keeps the first record of each key, like Spark's `dropDuplicatesWithinWatermark`. A later record is a duplicate if it
 * arrived within `within` of one that was kept.
 *
 * The kept keys are stored in a side table, since silver may filter the rows out or drop the key's columns.
 */
export async function keepFirst(
  sql: Expressions,
  rows: Rows,
  { by, within }: UniqueDefinition,
  step: Step,
): Promise<Rows> {
  const { session } = sql;
  const withinMs = parseDuration(within) as number;
  const label = { part: 'unique' };
  const fields = [by].flat().map((name) => sql.findOrReport(rows, label, name));
  for (const field of fields) if (field) sql.checkHiddenValues(rows, label, field);
  const parts = fields.map((field) => keyOf(field?.members ?? []));
  const hasKey = parts.map((part) => `${part} IS NOT NULL`).join(' AND ');
  const numbered = await materializeRows(
    session,
    `SELECT ${identifiers(rows.columns.map(({ name }) => name))}, row_number() OVER () AS ${ROW},
       CASE WHEN ${hasKey} THEN unhex(md5(to_json([${parts}])::VARCHAR)) END AS ${KEY},
       coalesce(epoch_ms(${arrivalOf(rows)}), 0) AS ${ARRIVAL}
     FROM (${rows.sql})`,
    rows.columns.length,
  );
  const keyed = `SELECT ${KEY}, ${ROW}, ${ARRIVAL} FROM ${numbered} WHERE ${KEY} IS NOT NULL`;
  const all = [keyed, ...(await storedKeys(session, keyed, withinMs, step))].join(' UNION ALL ');
  const duplicates = await duplicatesAmong(session, all, withinMs);

  let kept = `FROM ${numbered}`;
  if (duplicates.length > 0) {
    const file = await session.save(
      encodeParquet([{ name: ROW, type: 'long', values: duplicates }], duplicates.length).content,
    );
    kept += ` ANTI JOIN read_parquet(${fileLiteral(file)}, hive_partitioning = false) USING (${ROW})`;
  }
  const keys = `SELECT ${KEY} AS key, make_timestamptz(${ARRIVAL} * 1000) AS arrived_at FROM (${kept}) WHERE ${KEY} IS NOT NULL`;
  await step.appendToSideTable(session, 'keys', { sql: keys, columns: KEY_COLUMNS });
  step.report.repeats += duplicates.length;
  step.state.set('duplicates', (step.state.get('duplicates') ?? 0) + duplicates.length);
  return { columns: rows.columns, sql: kept };
}

/** Queries for the stored keys that also occur in the new records. Only files near enough in time are read. */
async function storedKeys(session: Session, keyed: string, withinMs: number, step: Step): Promise<string[]> {
  const stored = await step.readSideTable('keys');
  const known = [...(stored?.files ?? []), ...(step.edits.keys?.adds ?? [])];
  if (known.length === 0) return [];
  const arrivals = await timeSpans(session, keyed, `make_timestamptz(${ARRIVAL} * 1000)`);
  const spans = joinSpans(arrivals.map(({ from, to }) => ({ from: from - withinMs, to: to + withinMs })));
  const near = known.filter((file) => mayHoldTimes(file, KEY_COLUMNS[1] as Column, spans));

  const table = await step.sideTable('keys');
  const queries: string[] = [];
  for (const files of near.length > 0 ? inGroups(near) : []) {
    await session.freeingFiles(async () => {
      const { sql } = await scan(session, table, { columns: KEY_COLUMNS, partitionColumns: [], files });
      const found = `SELECT key, ${STORED_ROW}, epoch_ms(arrived_at) FROM (${sql}) WHERE key IN (SELECT ${KEY} FROM (${keyed}))`;
      queries.push(`FROM ${await session.materialize(found)}`);
    });
  }
  return queries;
}

/**
 * The row numbers of the duplicates. Whether a row is kept depends on which earlier rows were, so each key's rows are
 * judged one by one, in JavaScript.
 */
async function duplicatesAmong(session: Session, keys: string, withinMs: number): Promise<number[]> {
  const repeated = `FROM (${keys}) QUALIFY count(*) OVER (PARTITION BY ${KEY}) > 1`;
  const query = `SELECT hex(${KEY}), ${ROW}::DOUBLE, ${ARRIVAL}::DOUBLE FROM (${repeated}) ORDER BY ${KEY}, ${ROW}`;
  const duplicates: number[] = [];
  let currentKey = '';
  // A key's kept records are more than `withinMs` apart, so each time bucket of that length holds at most one.
  const keptByBucket = new Map<number, number>();
  for await (const batch of session.stream<[string, number, number]>(query)) {
    for (const [key, row, arrival] of batch) {
      if (key !== currentKey) keptByBucket.clear();
      currentKey = key;
      const bucket = Math.floor(arrival / withinMs);
      const near = [bucket - 1, bucket, bucket + 1].flatMap((other) => keptByBucket.get(other) ?? []);
      const isDuplicate = row !== STORED_ROW && near.some((kept) => Math.abs(arrival - kept) <= withinMs);
      if (isDuplicate) duplicates.push(row);
      else keptByBucket.set(bucket, arrival);
    }
  }
  return duplicates;
}
