import { inGroups, scan } from '../../delta/scan';
import type { TableVersion } from '../../delta/snapshot';
import { literal } from '../../engine/sql';
import { textOf } from '../../follow/fields/convert';
import { findField } from '../../follow/fields/field';
import type { Step } from '../../follow/step';
import type { ChangeRules } from '../../pipeline/change-rules';
import type { GoldTable } from '../gold-table';
import { scopeOf } from './scope';

/**
 * An earlier release let source tables overwrite each other, and passed truncates over. So the source of a table
 * that it made is read once, and the table is made again only if either has happened.
 */
export async function surveyInherited(
  gold: GoldTable,
  rules: ChangeRules,
  source: TableVersion,
  step: Step,
): Promise<void> {
  const { operation } = rules;
  const code = textOf(findField(source.columns, operation?.column ?? '')?.members ?? []);
  const truncates = ['NULL', ...(operation?.truncate ?? []).map((value) => literal(String(value)))];
  for (const files of inGroups(source.files)) {
    await step.calculate(async (sql) => {
      const all = await scan(sql.session, gold.source, { ...source, files });
      const rows = await sql.unchecked(() => sql.filter(all, gold.definition.where));
      if ((await scopeOf(sql, rules, rows)).length > 0) sql.binding.outgrow('it holds several source tables');
      const found = await sql.session.rows(`SELECT 1 FROM (${rows.sql}) WHERE ${code} IN (${truncates}) LIMIT 1`);
      if (found.length > 0) sql.binding.outgrow('its source table has been truncated');
    });
  }
}
