import { inGroups, scan } from '../../delta/files/scan';
import type { TableVersion } from '../../delta/snapshot';
import { literal } from '../../engine/sql';
import { converted, NEAREST, textOf } from '../../follow/fields/convert';
import { findField, type Member } from '../../follow/fields/field';
import type { Step } from '../../follow/step';
import { type ChangeRules, LOG_POSITION_FIELDS } from '../../pipeline/change-rules';
import type { GoldTable } from '../gold-table';
import { copiedColumns, nameUnder } from './columns';
import { sourceTableFields } from './scope';
import { unchangedConditions } from './unchanged';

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

interface BatchSummary {
  special: boolean | null;
  snapshot: number | null;
  change: number | null;
}
