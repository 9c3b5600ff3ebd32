import type { Rows } from '../../delta/files/scan';
import type { Session } from '../../engine/session';
import { withStruct } from '../../follow/fields/calculate-once';
import { findField } from '../../follow/fields/field';
import { BatchRows } from '../../follow/sql/batch-rows';
import { compile } from '../../follow/sql/compile';
import { type Context, caught, withSql } from '../../follow/sql/context';
import { absentField } from '../../follow/sql/field-names';
import { carried } from '../../follow/sql/operands';
import { Statement } from '../../follow/sql/statement';
import { freeReferences } from '../../follow/sql/traits';
import type { Operand } from '../../follow/sql/value';
import type { SqlNode } from '../../query/references';
import { namesOf } from '../../query/syntax';

const DRIFTED = '_silt_drifted';

/**
 * An expression of a query, calculated for the stored rows of one of its tables as the query would calculate it. It
 * never fails, and neither its problems nor its choices are recorded: the query itself has those.
 */
export async function keyValue(session: Session, rows: Rows, tree: SqlNode): Promise<Operand> {
  const statement = new Statement(session, 'key', tree, new Set());
  const names = freeReferences(tree).map((node) => namesOf(node)[0] as string);
  const fields = new Map(names.map((name) => [name, findField(rows.columns, name) ?? absentField(name, 'string')]));
  // Text stays text, since a few rows cannot tell whether the field has held times.
  const plain = new BatchRows(statement, rows, true);
  // Putting a field together from its columns takes long SQL. The query has a view for that, and here a lambda does it.
  const drifted: string[] = [];
  const withDrifted = (sql: string): string => {
    const entries = drifted.map((field, index) => `f${index}: ${field}`);
    return withStruct(DRIFTED, entries, sql);
  };
  const ofRows = plain.context(fields, { catches: true });
  const context: Context = {
    ...ofRows,
    rows: {
      problems: [],
      factsOf: (site, members) => (fact, when) =>
        plain.factsOf(site, members)(fact, (own) => {
          const condition = when(own);
          return condition && withDrifted(condition);
        }),
    },
    async resolve(node, inner) {
      const value = await ofRows.resolve(node, inner);
      const operand = value && (await carried(inner, value));
      if (!operand || value.sql !== undefined || node === tree) return operand;
      if (!drifted.includes(operand.sql)) drifted.push(operand.sql);
      return withSql(operand, `${DRIFTED}.f${drifted.indexOf(operand.sql)}`);
    },
  };
  const key = caught(context, await carried(context, await compile(context, tree)));
  return withSql(key, withDrifted(statement.expand(key.sql)));
}
