import { findColumn } from '../../delta/columns';
import { filesWith, inGroups, scan } from '../../delta/files/scan';
import { stage, stageSorted } from '../../delta/files/stage';
import type { Add } from '../../delta/log/actions';
import type { TableVersion } from '../../delta/snapshot';
import { boundKind, mayOverlap, nullsIn, type Span } from '../../delta/statistics/skipping';
import { keepRows } from '../../engine/parquet';
import { identifier, identifiers } from '../../engine/sql';
import type { Expressions } from '../../follow/sql/expressions';
import type { GoldTable } from '../gold-table';
import type { ChangeLog } from './change-log';
import { type HighMarks, mayHaveArrived, mayReach } from './suspects';
import { deletesAmong, firstDeletes, truncatesIn } from './truncates';
import { versionsOf } from './versions';

const ROWS_IN_A_FILE = 32_768;
/** With more keys than this in a step, files are chosen by the keys' range alone. */
const MOST_KEYS_LOOKED_UP = 50_000;

export interface Applied {
  adds: Add[];
  removes: Add[];
  /** How many changes could be applied. */
  changes: number;
  /** The highest first part of their orders, where that is a number in text. */
  highest: number | null;
}

/**
 * Applies one group of new changes to the stored rows. Its table of touched keys has the least order (`first`), arrival
 * and loose arrival of a key's new changes; `anew`, for a key that is calculated again; and `floor`, the lead of its
 * stored row where that was read.
 */
export class ChangeStep {
  readonly #sql: Expressions;
  readonly #gold: GoldTable;
  readonly #log: ChangeLog;
  readonly #source: TableVersion;
  readonly #stored: TableVersion;
  readonly #marks: HighMarks;
  readonly #keys: string;

  constructor(
    sql: Expressions,
    gold: GoldTable,
    log: ChangeLog,
    source: TableVersion,
    stored: TableVersion,
    marks: HighMarks,
  ) {
    this.#marks = marks;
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
    const truncates = await this.#truncatesIn(added);
    const keyed = `FROM (${added}) WHERE _silt_kind <> 'truncate'`;
    const emptied = truncates && (await this.#emptied(truncates, earlier ?? this.#source.files));
    const touching = emptied ? united([keyed, emptied]) : keyed;
    const highest = this.#log.order[0]?.isDigits ? 'max(_silt_bounds[1]::DOUBLE)' : 'NULL';
    const touched = await session.materialize(
      `SELECT ${this.#keys}, count(*) AS changes, min(_silt_order) AS first, arg_min(_silt_bounds, _silt_order) AS bounds,
         min(_silt_arrival) AS arrival, min(_silt_arrival) FILTER (_silt_loose) AS loose, min(_silt_arrived) AS arrived,
         ${highest}::DOUBLE AS highest, min(_silt_lead) FILTER (false) AS floor, ${!earlier} AS anew
       FROM (${touching}) GROUP BY ${this.#keys}`,
    );
    if (earlier) await this.#markOutOfOrder(touched, added, earlier);
    const { anew, ...counts } = await session.row<{ anew: boolean; changes: number; highest: number | null }>(
      `SELECT bool_or(anew) AS anew, coalesce(sum(changes), 0)::DOUBLE AS changes, max(highest) AS highest FROM ${touched}`,
    );
    if (truncates) counts.highest = await this.#highestWith(counts.highest, highest, truncates);
    if (counts.changes === 0) return { adds: [], removes: [], ...counts };

    const goingOn = `SELECT ${this.#keys}, floor AS _silt_floor FROM ${touched} WHERE NOT anew`;
    const news = truncates ? united([touching, deletesAmong(this.#log, keyed, truncates)]) : keyed;
    const parts = [
      `FROM (${news}) JOIN (${goingOn}) USING (${this.#keys}) WHERE coalesce(_silt_lead > _silt_floor, true)`,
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
    const versions = versionsOf(this.#log, united(parts));
    const adds = await this.#stage([versions, `FROM (${stored}) ${joined} WHERE NOT ${isReplaced}`]);
    return { adds, removes, ...counts };
  }

  /** A query for the truncates among some changes, if there are any. */
  async #truncatesIn(changes: string): Promise<string | undefined> {
    if (!this.#log.has('truncate')) return undefined;
    const { session } = this.#sql;
    const table = await session.materialize(truncatesIn(this.#log, changes));
    const { count } = await session.row<{ count: bigint }>(`SELECT count(*) AS count FROM ${table}`);
    return count > 0 ? `FROM ${table}` : undefined;
  }

  /** A truncate may touch no key, and still hold back a late change. */
  async #highestWith(known: number | null, highest: string, truncates: string): Promise<number | null> {
    const query = `SELECT greatest(${known}, ${highest})::DOUBLE AS value FROM (${truncates})`;
    return (await this.#sql.session.row<{ value: number | null }>(query)).value;
  }

  /** What new truncates do to the keys that were there before them, as deletes. */
  async #emptied(truncates: string, earlier: readonly Add[]): Promise<string> {
    const { session } = this.#sql;
    const keys = await session.materialize(`SELECT ${this.#keys} FROM (${truncates}) LIMIT 0`);
    for (const files of inGroups(this.#stored.files)) {
      await session.freeingFiles(async () => {
        const stored = await scan(session, this.#gold.target, { ...this.#stored, files });
        await session.run(`INSERT INTO ${keys} SELECT DISTINCT ${this.#log.storedKeys()} FROM (${stored.sql})`);
      });
    }
    // A truncate that is stored late moves the loose changes that arrived after it, even those of a deleted key.
    const { since } = await session.row<{ since: number | null }>(
      `SELECT min(_silt_arrived) AS since FROM (${truncates})`,
    );
    const later = earlier.filter((file) => mayHaveArrived(file, this.#source.columns, since ?? 0));
    await this.#inEach(later, (changes) =>
      session.run(
        `INSERT INTO ${keys} SELECT DISTINCT ${this.#keys} FROM (${changes}) WHERE _silt_loose AND _silt_kind <> 'truncate'`,
      ),
    );
    return firstDeletes(this.#log, `SELECT DISTINCT * FROM ${keys}`, truncates);
  }

  /** Runs an action on the changes of earlier files, a group at a time. */
  async #inEach(from: readonly Add[], action: (changes: string) => Promise<void>): Promise<void> {
    for (const files of from.length > 0 ? inGroups(from) : [])
      await this.#sql.session.freeingFiles(async () => action(await this.#read(files)));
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
        const isAnew = `EXISTS (FROM ${touched} t WHERE anew AND ${this.#isSameKey})`;
        const rows = `FROM (${changes}) c WHERE ${this.#log.has('truncate') ? "_silt_kind = 'truncate' OR" : ''} ${isAnew}`;
        const kept = await keepRows(session, rows, this.#source.columns.length, path);
        parts.push(`FROM ${kept}`);
      });
    }
    const all = united(parts);
    const truncates = await this.#truncatesIn(all);
    return truncates
      ? [`FROM (${all}) WHERE _silt_kind <> 'truncate'`, deletesAmong(this.#log, all, truncates)]
      : parts;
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
    const { storedLead, scopeColumns, definition } = this.#log;
    let suspects = await this.#notBefore(touched, earlier, 'true');
    if (suspects.length > 0 && storedLead) {
      await this.#compareWithStored(touched, added, storedLead);
      // With no deletes, a key that has no stored row is new.
      suspects = await this.#notBefore(
        touched,
        suspects,
        definition.operation ? 'floor IS NULL AND NOT anew' : 'false',
      );
    }
    const files = new Set([...suspects, ...(await this.#arrivedSince(touched, earlier))]);
    const latest =
      'max(_silt_order) AS last, max(_silt_arrival) AS arrival, max(_silt_arrival) FILTER (_silt_loose) AS loose';
    const isBehind = '(t.floor IS NULL AND c.last >= t.first) OR c.loose >= t.arrival OR c.arrival >= t.loose';
    const mark = (changes: string, keys: readonly string[]): Promise<void> => {
      const isSame = keys.map((key) => `c.${key} = t.${key} AND `).join('');
      const grouped = `SELECT ${[...keys, latest]} FROM (${changes}) GROUP BY ALL`;
      return session.run(`UPDATE ${touched} t SET anew = true FROM (${grouped}) c WHERE ${isSame} (${isBehind})`);
    };
    await this.#inEach([...files], async (changes) => {
      await mark(`FROM (${changes}) SEMI JOIN ${touched} USING (${this.#keys})`, this.#log.keyColumns);
      if (this.#log.has('truncate')) await mark(`FROM (${changes}) WHERE _silt_kind = 'truncate'`, scopeColumns);
    });
  }

  /** The files that may have a change whose order is not before those of the keys which meet a condition. */
  async #notBefore(touched: string, files: readonly Add[], condition: string): Promise<Add[]> {
    const { order } = this.#log;
    const { least } = await this.#sql.session.row<{ least: (string | null)[] | null }>(
      `SELECT arg_min(bounds, first) AS least FROM ${touched} WHERE ${condition}`,
    );
    if (!least) return [];
    const digits = order[0]?.isDigits && least[0] ? Number(least[0]) : undefined;
    return files.filter((file) =>
      digits === undefined ? mayReach(file, order, least) : !this.#marks.isBelow(file, digits),
    );
  }

  /** The files that may have a change which arrived after a new one, where either may be loose. */
  async #arrivedSince(touched: string, files: readonly Add[]): Promise<Add[]> {
    const { since, loose } = await this.#sql.session.row<{ since: number | null; loose: bigint }>(
      `SELECT min(arrived) AS since, count(loose) AS loose FROM ${touched}`,
    );
    const [lead] = this.#log.order;
    const column = lead?.column ?? lead?.whole?.field.columns[0];
    const isNeeded = (file: Add): boolean =>
      loose > 0 || this.#log.has('snapshot') || !column || nullsIn(file, column) !== 0;
    return files.filter((file) => isNeeded(file) && mayHaveArrived(file, this.#source.columns, since ?? 0));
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

function united(queries: readonly string[]): string {
  return queries.map((query) => `(${query})`).join(' UNION ALL BY NAME ');
}
