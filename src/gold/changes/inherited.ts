import { inGroups, scan } from '../../delta/files/scan';
import type { TableVersion } from '../../delta/snapshot';
import { literal } from '../../engine/sql';
import { converted, NEAREST, textOf } from '../../follow/fields/convert';
import { findField, type Member } from '../../follow/fields/field';
import type { Step } from '../../follow/step';
import { type ChangeRules, POSITIONS } from '../../pipeline/change-rules';
import type { GoldTable } from '../gold-table';
import { copiedColumns, nameUnder } from './layout';
import { scopeOf } from './scope';
import { unchangedPaths } from './unchanged';

/**
 * An earlier release misread several source tables, truncates, some placeholders, and changes that are behind a snapshot.
 * So the source of a table that it made is read once, and the table is made again only if that has had one of them.
 */
export async function surveyInherited(
  gold: GoldTable,
  rules: ChangeRules,
  source: TableVersion,
  step: Step,
): Promise<void> {
  const { operation, position = '' } = rules;
  const membersOf = (name: string): readonly Member[] => findField(source.columns, name)?.members ?? [];
  const isAmong = (codes: readonly (string | number)[] = []): string =>
    `${textOf(membersOf(operation?.column ?? ''))} IN (${codes.map((code) => literal(String(code))).join() || 'NULL'})`;
  const copied = [...copiedColumns(rules, source.columns).keys()];
  const known = unchangedPaths(gold.definition.changes ?? rules, copied, []);
  const unknown = [...unchangedPaths(rules, copied, source.columns)].map(
    ([path, when]) => `(${when} AND (${known.get(path) ?? 'false'}) IS NOT TRUE)`,
  );
  const lsn = converted(membersOf(nameUnder(position, POSITIONS.postgres[0])), NEAREST);
  const isSnapshot = isAmong(operation?.snapshot);
  const findings = `bool_or(${[isAmong(operation?.truncate), ...unknown].join(' OR ')}) AS misread,
    max(${lsn}) FILTER (${isSnapshot}) AS snapshot, min(${lsn}) FILTER (NOT ${isSnapshot}) AS change`;

  let lastSnapshot = Number.NEGATIVE_INFINITY;
  let firstChange = Number.POSITIVE_INFINITY;
  for (const files of inGroups(source.files)) {
    await step.calculate(async (sql) => {
      const all = await scan(sql.session, gold.source, { ...source, files });
      const rows = await sql.unchecked(() => sql.filter(all, gold.definition.where));
      const { misread, snapshot, change } = await sql.session.row<Found>(`SELECT ${findings} FROM (${rows.sql})`);
      lastSnapshot = Math.max(lastSnapshot, snapshot ?? lastSnapshot);
      firstChange = Math.min(firstChange, change ?? firstChange);
      if (misread || firstChange < lastSnapshot || (await scopeOf(sql, rules, rows)).length > 0)
        sql.binding.outgrow('an earlier release misread some of its changes');
    });
  }
}

interface Found {
  misread: boolean | null;
  snapshot: number | null;
  change: number | null;
}
