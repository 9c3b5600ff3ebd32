import type { Add } from '../../delta/actions';
import { type Column, findColumn } from '../../delta/columns';
import { filesWith, inGroups, scan } from '../../delta/scan';
import { type Bound, boundKind, mayOverlap, nullsIn, type Span } from '../../delta/skipping';
import type { TableVersion } from '../../delta/snapshot';
import { stage, stageSorted } from '../../delta/stage';
import { keepRows } from '../../engine/parquet';
import { identifier, identifiers } from '../../engine/sql';
import type { Expressions } from '../../follow/sql/expressions';
import type { GoldTable } from '../gold-table';
import type { ChangeLog } from './change-log';
import { versionsOf } from './versions';

const ROWS_IN_A_FILE = 32_768;
/** With more keys than this in a step, files are chosen by the keys' range alone. */
const MOST_KEYS_LOOKED_UP = 50_000;

export interface Applied {
  adds: Add[];
  removes: Add[];
  /** How many changes could be applied. */
  changes: number;
}

/**
 * Applies one group of new changes to the stored rows. Its table of touched keys has `first`, the least lead of a key's
 * new changes; `anew`, for a key that is calculated again; and `floor`, the lead of its stored row where that was read.
 */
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

  /** `added` is the changes in the files `fresh`. Without `earlier`, every touched key is calculated again from the whole source. */
  async apply(added: string, fresh: readonly Add[], earlier: readonly Add[] | undefined): Promise<Applied> {
    const { session } = this.#sql;
    const touched = await session.materialize(
      `SELECT ${this.#keys}, count(*) AS changes, min(_silt_lead) AS first, nullif(first, first) AS floor,
         ${earlier ? 'bool_or(_silt_lead IS NULL)' : 'true'} AS anew FROM (${added}) GROUP BY ${this.#keys}`,
    );
    if (earlier) await this.#markOutOfOrder(touched, added, earlier);
    const { anew, changes } = await session.row<{ anew: boolean; changes: number }>(
      `SELECT bool_or(anew) AS anew, coalesce(sum(changes), 0)::DOUBLE AS changes FROM ${touched}`,
    );
    if (changes === 0) return { adds: [], removes: [], changes };

    const goingOn = `SELECT ${this.#keys}, floor AS _silt_floor FROM ${touched} WHERE NOT anew`;
    const parts = [
      `FROM (${added}) JOIN (${goingOn}) USING (${this.#keys}) WHERE coalesce(_silt_lead > _silt_floor, true)`,
    ];
    if (anew) parts.push(...(await this.#allChanges(touched, earlier ? [...earlier, ...fresh] : this.#source.files)));

    const { history } = this.#log.definition;
    // Only equalities in the join, which keeps it a hash join.
    const joined = `LEFT JOIN (SELECT ${this.#keys}, anew AS _silt_anew FROM ${touched}) t ON ${this.#isStoredKey('t')}`;
    const isReplaced = `(_silt_anew IS NOT NULL${history ? ' AND (is_current OR _silt_anew)' : ''})`;
    const removes: Add[] = [];
    for (const files of inGroups(await this.#candidates(touched, anew))) {
      const affected = await filesWith(
        session,
        this.#gold.target,
        { ...this.#stored, files },
        `${joined} WHERE ${isReplaced}`,
      );
      removes.push(...affected);
    }
    const { sql: stored } = await scan(session, this.#gold.target, { ...this.#stored, files: removes });
    const copied = identifiers(this.#log.copied.map(({ column }) => column.name));
    parts.push(
      `SELECT ${copied}, ${this.#keys}, 'stored' AS _silt_kind ${history ? ', valid_from AS _silt_valid' : ''}
       FROM (${stored}) ${joined} WHERE ${isReplaced} AND NOT _silt_anew`,
    );
    const versions = versionsOf(this.#log, parts.map((part) => `(${part})`).join(' UNION ALL BY NAME '));
    const adds = await this.#stage([versions, `FROM (${stored}) ${joined} WHERE NOT ${isReplaced}`]);
    return { adds, removes, changes };
  }

  /** The changes in earlier files, whose problems were recorded when they were new. */
  async #read(files: readonly Add[]): Promise<string> {
    const sql = this.#sql;
    const rows = await scan(sql.session, this.#gold.source, { ...this.#source, files });
    return this.#log.changes(await sql.unchecked(() => sql.filter(rows, this.#gold.definition.where)));
  }

  /** Queries for every change of the keys that are calculated again. */
  async #allChanges(touched: string, from: readonly Add[]): Promise<string[]> {
    const { session } = this.#sql;
    const parts: string[] = [];
    for (const files of inGroups(from)) {
      const path = session.newPath();
      await session.freeingFiles(async () => {
        const changes = await this.#read(files);
        const rows = `FROM (${changes}) SEMI JOIN (FROM ${touched} WHERE anew) USING (${this.#keys})`;
        const kept = await keepRows(session, rows, this.#source.columns.length, path);
        parts.push(`FROM ${kept}`);
      });
    }
    return parts;
  }

  #isStoredKey(touched: string): string {
    return this.#log
      .storedKeys()
      .map((key, index) => `${key} = ${touched}.${this.#log.keyColumns[index]}`)
      .join(' AND ');
  }

  get #isSameKey(): string {
    return this.#log.keyColumns.map((key) => `c.${key} = t.${key}`).join(' AND ');
  }

  /** Marks the keys that have an earlier change which is not clearly before the new ones. */
  async #markOutOfOrder(touched: string, added: string, earlier: readonly Add[]): Promise<void> {
    const { session } = this.#sql;
    const { lead, definition } = this.#log;
    if (!lead) return;
    let suspects = await this.#suspects(touched, earlier, 'true');
    if (suspects.length > 0 && lead.stored) {
      await this.#compareWithStored(touched, added, lead.stored);
      // With no deletes, a key that has no stored row is new.
      suspects = await this.#suspects(touched, suspects, definition.operation ? 'floor IS NULL AND NOT anew' : 'false');
    }
    for (const files of suspects.length > 0 ? inGroups(suspects) : []) {
      await session.freeingFiles(async () => {
        const changes = await this.#read(files);
        const latest = `SELECT ${this.#keys}, max(_silt_lead) AS last, bool_or(_silt_lead IS NULL) AS unordered
          FROM (${changes}) SEMI JOIN ${touched} USING (${this.#keys}) GROUP BY ALL`;
        const isBehind = 't.floor IS NULL AND coalesce(c.last >= t.first, true)';
        await session.run(
          `UPDATE ${touched} t SET anew = anew OR c.unordered OR (${isBehind}) FROM (${latest}) c WHERE ${this.#isSameKey}`,
        );
      });
    }
  }

  /** The files that may have a change with no order, or one that is not before those of the keys which meet a condition. */
  async #suspects(touched: string, files: readonly Add[], condition: string): Promise<Add[]> {
    const column = this.#log.lead?.column;
    if (!column) return [...files];
    const { from, keys } = await this.#sql.session.row<{ from: Bound | null; keys: bigint }>(
      `SELECT ${asBound('min(first)', column)} AS "from", count(*) AS keys FROM ${touched} WHERE ${condition}`,
    );
    const spans = keys > 0 ? [{ from: from ?? undefined }] : [];
    return files.filter((file) => nullsIn(file, column) !== 0 || mayOverlap(file, column, spans));
  }

  /** A stored row is its key's last change, so it tells without the source whether new ones come after it. */
  async #compareWithStored(touched: string, added: string, storedLead: string): Promise<void> {
    const { session } = this.#sql;
    const { history, unchanged } = this.#log.definition;
    const keys = this.#log.storedKeys().map((key, index) => `${key} AS ${this.#log.keyColumns[index]}`);
    for (const files of inGroups(await this.#candidates(touched, false))) {
      await session.freeingFiles(async () => {
        const stored = await scan(session, this.#gold.target, { ...this.#stored, files });
        const leads = `SELECT ${keys}, ${storedLead} AS lead FROM (${stored.sql}) ${history ? 'WHERE is_current' : ''}`;
        await session.run(
          `UPDATE ${touched} t SET floor = c.lead, anew = anew OR c.lead IS NULL FROM (${leads}) c WHERE ${this.#isSameKey}`,
        );
      });
    }
    // Where only the last change shows, an older one simply loses.
    const unclear = history || unchanged ? 'c._silt_lead <= t.floor' : 'c._silt_lead = t.floor';
    await session.run(
      `UPDATE ${touched} t SET anew = true WHERE EXISTS (FROM (${added}) c WHERE ${this.#isSameKey} AND ${unclear})`,
    );
  }

  /** The stored files that may have rows of the touched keys. */
  async #candidates(touched: string, anyAnew: boolean): Promise<Add[]> {
    const needsOnlyCurrent = this.#log.definition.history && !anyAnew;
    const validTo = needsOnlyCurrent ? findColumn(this.#stored.columns, 'valid_to') : undefined;
    const files = this.#stored.files.filter((file) => !validTo || nullsIn(file, validTo) !== 0);
    const key = this.#log.clusteredBy;
    const kind = boundKind(key);
    if (!kind || kind === 'time' || files.length < 2) return files;
    const value = kind === 'text' ? '_silt_key_0' : 'TRY_CAST(_silt_key_0 AS DOUBLE)';
    const values = `SELECT DISTINCT ${value} AS v FROM ${touched} WHERE v IS NOT NULL`;
    const parts = `SELECT v, ntile(${MOST_KEYS_LOOKED_UP}) OVER (ORDER BY v) AS part FROM (${values})`;
    const spans = await this.#sql.session.rows<Span>(
      `SELECT min(v) AS "from", max(v) AS "to" FROM (${parts}) GROUP BY part ORDER BY part`,
    );
    return files.filter((file) => mayOverlap(file, key, spans));
  }

  /** Current rows go to small files in the order of their keys. Closed versions go apart, and are not read again. */
  async #stage(parts: readonly string[]): Promise<Add[]> {
    const { session } = this.#sql;
    const { target } = this.#gold;
    const { columns } = this.#stored;
    const names = identifiers(columns.map(({ name }) => name));
    const union = parts.map((part) => `SELECT ${names} FROM (${part})`).join(' UNION ALL ');
    const order = identifier(this.#log.clusteredBy.name);
    const sorted = (sql: string): Promise<Add[]> =>
      stageSorted(session, target, { columns, sql }, order, ROWS_IN_A_FILE);
    if (!this.#log.definition.history) return sorted(union);
    const rows = await keepRows(session, union, columns.length);
    const closed = await stage(session, target, { columns, sql: `FROM ${rows} WHERE NOT is_current` });
    const current = await sorted(`FROM ${rows} WHERE is_current`);
    return [...closed, ...current];
  }
}

function asBound(value: string, column: Column): string {
  const bounds = { text: value, time: `floor(epoch_us(${value}) / 1000)`, number: `${value}::DOUBLE` };
  const kind = boundKind(column);
  return kind ? bounds[kind] : 'NULL';
}
