import type { TimeSpan } from '../../delta/statistics/time-spans';
import type { Session } from '../../engine/session';

/** Some units (see `WindowShape`): as what to put after FROM, and as time spans. Both are in ascending order. */
export interface Units {
  table: string;
  spans: TimeSpan[];
}

export async function numberUnits(session: Session, units: string): Promise<Units> {
  const table = await session.materialize(
    `SELECT *, row_number() OVER (ORDER BY _silt_from, _silt_to) - 1 AS _silt_unit FROM (${units})`,
  );
  const spans = `SELECT floor(_silt_from / 1000) AS "from", ceil(_silt_to / 1000) AS "to" FROM ${table} ORDER BY _silt_unit`;
  return { table, spans: await session.rows(spans) };
}

/** The units from index `first` to just before `end`. */
export function someUnits({ table, spans }: Units, first: number, end: number): Units {
  return {
    table: `(FROM ${table} WHERE _silt_unit >= ${first} AND _silt_unit < ${end})`,
    spans: spans.slice(first, end),
  };
}
