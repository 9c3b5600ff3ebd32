import type { Add } from '../../delta/actions';
import { type Column, findColumn } from '../../delta/columns';
import { inGroups, type Rows, scan } from '../../delta/scan';
import { type Bound, boundKind, mayOverlap, nullsIn, type Span } from '../../delta/skipping';
import type { TableVersion } from '../../delta/snapshot';
import { stage, stageSorted } from '../../delta/stage';
import { keepRows } from '../../engine/parquet';
import { identifier, identifiers } from '../../engine/sql';
import type { Expressions } from '../../follow/expressions';
import type { Report } from '../../lake/report';
import { counted } from '../../text';
import { filesWith, type GoldTable } from '../gold-table';
import type { ChangeLog } from './change-log';
import { versionsOf } from './versions';

const ROWS_IN_A_FILE = 32_768;
/** With more keys than this in a step, files are chosen by the keys' range alone. */
const MOST_KEYS_LOOKED_UP = 50_000;

/** Applies one group of new changes to the stored rows. */
export class ChangeStep {
  readonly #sql: Expressions;
  readonly #gold: GoldTable;
  readonly #log: ChangeLog;
  readonly #source: TableVersion;
  readonly #stored: TableVersion;
  readonly #keys: string;

  constructor(sql: Expressions, gold: GoldTable, log: ChangeLog, source: TableVersion, stored: TableVersion) {
    this.#sql = sql;
    this.#gold = gold;
    this.#log = log;
    this.#source = source;
    this.#stored = stored;
    this.#keys = log.keyColumns.join(', ');
  }

  /** Without `earlier`, every touched key is calculated again from the whole source. */
  async apply(
    fresh: readonly Add[],
    earlier: readonly Add[] | undefined,
    report: Report,
  ): Promise<{ adds: Add[]; removes: Add[]; changes: number }> {
    const { session } = this.#sql;
    const all = await this.#read(fresh);
    const changes = await this.#count(all, report);
    if (changes === 0) return { adds: [], removes: [], changes };
    const added = this.#usable(all);
    const touched = await session.materialize(
      `SELECT ${this.#keys}, min(_silt_lead) AS first, ${earlier ? 'bool_or(_silt_lead IS NULL)' : 'true'} AS anew FROM (${added}) GROUP BY ALL`,
    );
    if (earlier) await this.#markOutOfOrder(touched, earlier);
    const { anew } = await session.row<{ anew: boolean }>(`SELECT bool_or(anew) AS anew FROM ${touched}`);

    const parts = [`FROM (${added}) SEMI JOIN (FROM ${touched} WHERE NOT anew) USING (${this.#keys})`];
    for (const files of anew ? inGroups(earlier ? [...earlier, ...fresh] : this.#source.files) : []) {
      const kept = session.newPath();
      parts.push(
        await session.freeingFiles(async () => {
          const rows = `FROM (${this.#usable(await this.#read(files))}) SEMI JOIN (FROM ${touched} WHERE anew) USING (${this.#keys})`;
          return `FROM ${await keepRows(session, rows, this.#source.columns.length, kept)}`;
        }),
      );
    }

    const { history } = this.#log.definition;
    const sameKey = this.#log.storedKeys().map((key, index) => `${key} = t.${this.#log.keyColumns[index]}`);
    // Only equalities in the join, which keeps it a hash join.
    const joined = `LEFT JOIN (SELECT ${this.#keys}, anew AS _silt_anew FROM ${touched}) t ON ${sameKey.join(' AND ')}`;
    const isReplaced = `(_silt_anew IS NOT NULL${history ? ' AND (is_current OR _silt_anew)' : ''})`;
    const removes: Add[] = [];
    for (const files of inGroups(await this.#candidates(touched, anew))) {
      removes.push(
        ...(await filesWith(session, this.#gold.target, { ...this.#stored, files }, `${joined} WHERE ${isReplaced}`)),
      );
    }
    const stored = (await scan(session, this.#gold.target, { ...this.#stored, files: removes })).sql;
    const copied = identifiers(this.#log.copied.map(({ column }) => column.name));
    parts.push(
      `SELECT ${copied}, ${this.#keys}, 'stored' AS _silt_kind ${history ? ', valid_from AS _silt_valid' : ''}
       FROM (${stored}) ${joined} WHERE ${isReplaced} AND NOT _silt_anew`,
    );
    const versions = versionsOf(this.#log, parts.map((part) => `(${part})`).join(' UNION ALL BY NAME '));
    return {
      adds: await this.#stage([versions, `FROM (${stored}) ${joined} WHERE NOT ${isReplaced}`]),
      removes,
      changes,
    };
  }

  async #read(files: readonly Add[]): Promise<string> {
    const rows = await scan(this.#sql.session, this.#gold.source, { ...this.#source, files });
    return this.#log.changes(this.#sql, this.#sql.filter(rows, this.#gold.definition.where));
  }

  get #hasKey(): string {
    return this.#log.keyColumns.map((key) => `${key} IS NOT NULL`).join(' AND ');
  }

  #usable(changes: string): string {
    return `FROM (${changes}) WHERE _silt_kind IN ('upsert', 'delete') AND ${this.#hasKey}`;
  }

  /** Gives how many changes can be applied, and tells of those that cannot. */
  async #count(changes: string, report: Report): Promise<number> {
    const { usable, keyless, unknown } = await this.#sql.session.row<Record<'usable' | 'keyless' | 'unknown', bigint>>(
      `SELECT count(*) FILTER (applies AND keyed) AS usable, count(*) FILTER (applies AND NOT keyed) AS keyless, count(*) FILTER (kind = 'unknown') AS unknown
       FROM (SELECT _silt_kind AS kind, _silt_kind IN ('upsert', 'delete') AS applies, ${this.#hasKey} AS keyed FROM (${changes}))`,
    );
    const { source, target } = this.#gold;
    for (const [count, what] of [
      [keyless, 'no key'],
      [unknown, 'an operation that the pipeline does not list'],
    ] as const) {
      if (count > 0)
        report.notices.add(
          `${target.name} leaves out ${counted(Number(count), 'change')} with ${what}. See ${source.name}.`,
        );
    }
    return Number(usable);
  }

  /** Marks the keys that have an earlier change which is not clearly before the new ones. Statistics rule out most files. */
  async #markOutOfOrder(touched: string, earlier: readonly Add[]): Promise<void> {
    const { session } = this.#sql;
    const { lead } = this.#log;
    if (!lead) return;
    const { from } = await session.row<{ from: Bound | null }>(
      `SELECT ${asBound('min(first)', lead)} AS "from" FROM ${touched}`,
    );
    const suspects = earlier.filter(
      (file) => nullsIn(file, lead) !== 0 || mayOverlap(file, lead, [{ from: from ?? undefined }]),
    );
    for (const files of suspects.length > 0 ? inGroups(suspects) : []) {
      await session.freeingFiles(async () => {
        const sameKey = this.#log.keyColumns.map((key) => `c.${key} = t.${key}`).join(' AND ');
        const latest = `SELECT ${this.#keys}, max(_silt_lead) AS last, bool_or(_silt_lead IS NULL) AS unordered
          FROM (${this.#usable(await this.#read(files))}) SEMI JOIN ${touched} USING (${this.#keys}) GROUP BY ALL`;
        await session.run(
          `UPDATE ${touched} t SET anew = anew OR c.unordered OR coalesce(c.last >= t.first, true) FROM (${latest}) c WHERE ${sameKey}`,
        );
      });
    }
  }

  /** The stored files that may have rows of the touched keys. */
  async #candidates(touched: string, anyAnew: boolean): Promise<Add[]> {
    const validTo = this.#log.definition.history && !anyAnew ? findColumn(this.#stored.columns, 'valid_to') : undefined;
    const files = this.#stored.files.filter((file) => !validTo || nullsIn(file, validTo) !== 0);
    const key = this.#log.clusteredBy;
    const kind = key && boundKind(key);
    if (!key || !kind || kind === 'time' || files.length < 2) return files;
    const values = `SELECT DISTINCT ${kind === 'text' ? '_silt_key_0' : 'TRY_CAST(_silt_key_0 AS DOUBLE)'} AS v FROM ${touched} WHERE v IS NOT NULL`;
    const spans = await this.#sql.session.rows<Span>(
      `SELECT min(v) AS "from", max(v) AS "to" FROM (SELECT v, ntile(${MOST_KEYS_LOOKED_UP}) OVER (ORDER BY v) AS part FROM (${values})) GROUP BY part ORDER BY part`,
    );
    return files.filter((file) => mayOverlap(file, key, spans));
  }

  /** Current rows go to small files in the order of their keys. Closed versions go apart, and are not read again. */
  async #stage(parts: readonly string[]): Promise<Add[]> {
    const { session } = this.#sql;
    const { columns } = this.#stored;
    const names = identifiers(columns.map(({ name }) => name));
    const union = parts.map((part) => `SELECT ${names} FROM (${part})`).join(' UNION ALL ');
    const order = identifier((columns[0] as Column).name);
    const sorted = (sql: string): Promise<Add[]> =>
      stageSorted(session, this.#gold.target, { columns, sql }, order, ROWS_IN_A_FILE);
    if (!this.#log.definition.history) return sorted(union);
    const rows = await keepRows(session, union, columns.length);
    const closed: Rows = { columns, sql: `FROM ${rows} WHERE NOT is_current` };
    return [...(await stage(session, this.#gold.target, closed)), ...(await sorted(`FROM ${rows} WHERE is_current`))];
  }
}

function asBound(value: string, column: Column): string {
  const kind = boundKind(column);
  return kind === 'text'
    ? value
    : kind === 'time'
      ? `floor(epoch_us(${value}) / 1000)`
      : kind === 'number'
        ? `${value}::DOUBLE`
        : 'NULL';
}
