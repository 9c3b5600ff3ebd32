import { inGroups, scan } from '../../delta/files/scan';
import type { TableVersion } from '../../delta/snapshot';
import { literal } from '../../engine/sql';
import { converted, NEAREST, textOf } from '../../follow/fields/convert';
import { findField, type Member } from '../../follow/fields/field';
import type { Step } from '../../follow/step';
import { type ChangeRules, LOG_POSITION_FIELDS } from '../../pipeline/change-rules';
import type { GoldTable } from '../gold-table';
import { ChangeLog } from './change-log';
import { copiedColumns, nameUnder } from './columns';
import { sourceTableFields } from './scope';
import { unchangedConditions } from './unchanged';
import { matching, splitWhere } from './where';

// Used only to migrate a table from release 0.1.0: see `migration/changes.ts`.

/**
 * Reads the whole source, and tells whether it has had any of Debezium's special cases: a truncate, a placeholder that
 * the definition does not list itself, a change whose log position is before a snapshot's, or several source tables.
 */
export async function hasSpecialCases(
  gold: GoldTable,
  rules: ChangeRules,
  source: TableVersion,
  step: Step,
): Promise<boolean> {
  const { operation, position = '' } = rules;
  const membersOf = (name: string): readonly Member[] => findField(source.columns, name)?.members ?? [];
  const isOperationIn = (codes: readonly (string | number)[] = []): string =>
    `${textOf(membersOf(operation?.column ?? ''))} IN (${codes.map((code) => literal(String(code))).join() || 'NULL'})`;
  const copied = [...copiedColumns(rules, source.columns).keys()];
  const listedPlaceholders = unchangedConditions(gold.definition.changes ?? rules, copied, []);
  const hasUnlistedPlaceholder = [...unchangedConditions(rules, copied, source.columns)].map(
    ([path, when]) => `(${when} AND (${listedPlaceholders.get(path) ?? 'false'}) IS NOT TRUE)`,
  );
  const lsn = converted(membersOf(nameUnder(position, LOG_POSITION_FIELDS.postgres[0])), NEAREST);
  const isSnapshot = isOperationIn(operation?.snapshot);
  const aggregates = `bool_or(${[isOperationIn(operation?.truncate), ...hasUnlistedPlaceholder].join(' OR ')}) AS special,
    max(${lsn}) FILTER (${isSnapshot}) AS snapshot, min(${lsn}) FILTER (NOT ${isSnapshot}) AS change`;

  let highestSnapshotLsn = Number.NEGATIVE_INFINITY;
  let lowestChangeLsn = Number.POSITIVE_INFINITY;
  for (const files of inGroups(source.files)) {
    const isFound = await step.calculate(async (sql) => {
      const all = await scan(sql.session, gold.source, { ...source, files });
      const rows = await sql.unchecked(() => sql.filter(all, gold.definition.where));
      const { special, snapshot, change } = await sql.session.row<BatchSummary>(
        `SELECT ${aggregates} FROM (${rows.sql})`,
      );
      highestSnapshotLsn = Math.max(highestSnapshotLsn, snapshot ?? highestSnapshotLsn);
      lowestChangeLsn = Math.min(lowestChangeLsn, change ?? lowestChangeLsn);
      if (special || lowestChangeLsn < highestSnapshotLsn) return true;
      return (await sourceTableFields(sql, rules, rows)).length > 0;
    });
    if (isFound) return true;
  }
  return false;
}

/**
 * Reads the whole source, and tells whether an update has changed a key, or the filter on the row has rejected a change
 * of a key that the table holds.
 */
export async function hasRemovals(
  gold: GoldTable,
  rules: ChangeRules,
  source: TableVersion,
  target: TableVersion,
  step: Step,
): Promise<boolean> {
  if (rules.row === undefined || (rules.deletedRow ?? gold.definition.where) === undefined) return false;
  for (const files of inGroups(source.files)) {
    const isFound = await step.calculate((sql) =>
      sql.unchecked(async () => {
        const { session } = sql;
        const exists = async (query: string): Promise<boolean> =>
          (await session.rows(`SELECT 1 FROM ${query} LIMIT 1`)).length > 0;
        const all = await scan(session, gold.source, { ...source, files });
        const where = await splitWhere(sql, gold, all);
        const rows = await sql.filter(all, where.onChanges);
        const log = await ChangeLog.of(sql, rules, rows, where);
        if (await exists(`(${log.changes(rows)}) WHERE _silt_is_old_key`)) return true;
        if (!where.onRows) return false;

        const matches = await matching(sql, rows, where.onRows);
        const rejected = log.changes({ ...rows, sql: `FROM (${matches.rows.sql}) WHERE (${matches.sql}) IS NOT TRUE` });
        if (await exists(`(${rejected}) WHERE _silt_operation = 'truncate'`)) return true;
        for (const group of inGroups(target.files)) {
          const stored = await scan(session, gold.target, { ...target, columns: log.goldColumns, files: group });
          const keys = `SELECT ${log.storedKeys()} FROM (${stored.sql})`;
          if (await exists(`((${keys}) INTERSECT (SELECT ${log.keyColumns} FROM (${rejected})))`)) return true;
        }
        return false;
      }),
    );
    if (isFound) return true;
  }
  return false;
}

interface BatchSummary {
  special: boolean | null;
  snapshot: number | null;
  change: number | null;
}
