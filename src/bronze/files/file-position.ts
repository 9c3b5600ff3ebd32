import type { Snapshot, TableView } from '../../delta/snapshot';
import type { Trail } from '../../sources/files/record-trail';
import { digest } from '../../text';

/** How far one content of a file has been stored. */
export interface FileMark {
  /** Records that end at or before this byte are stored. */
  offset: number;
  /** The `_index` of the next record. */
  index: number;
  rejected: number;
  /** 1 if the content ends in something broken, which is in quarantine. `offset` is where that starts, as more bytes may mend it. */
  brokenEnd: number;
  /** Set when nothing was kept of the file but its place: a digest of the pipeline that failed, so that another may try. */
  failedWith: number;
}

export const UNREAD: FileMark = { offset: 0, index: 0, rejected: 0, brokenEnd: 0, failedWith: 0 };
const DETAILS = ['index', 'rejected', 'brokenEnd', 'failedWith'] as const;

/** The content that a file's last rows came from. */
export interface FileHead extends Trail {
  /** `contentNumber` of it. */
  content: number;
  /** How often the content has changed, so that a writer also notices a change that was undone. */
  changes: number;
  askedAt: number;
}

const HEAD = ['content', 'changes', 'askedAt', 'records', 'digest', 'first', 'kept', 'tail'] as const;

export function contentNumber(content: string): number {
  return Number.parseInt(content.slice(0, 12), 16);
}

/** Whether a pull was overtaken by one that began later. A time that is yet to come is another machine's bad clock. */
export function isOvertaken(askedAt: number | undefined, storedAskedAt: number = 0): boolean {
  return askedAt !== undefined && askedAt < storedAskedAt && storedAskedAt <= Date.now();
}

/** A file's `txn` actions: its head with that content's length, and a mark for each content that it has had. */
export class FilePosition {
  readonly #id: string;

  constructor(path: string) {
    this.#id = `silt:file:${digest(path).slice(0, 24)}`;
  }

  lastLength(table: TableView): number | undefined {
    return table.txn(this.#id);
  }

  /** Undefined for a new file, and for a position that was written without one. */
  head(table: TableView): FileHead | undefined {
    if (table.txn(`${this.#id}:head:content`) === undefined) return undefined;
    const values = HEAD.map((key) => [key, table.txn(`${this.#id}:head:${key}`) ?? 0]);
    return Object.fromEntries(values);
  }

  /** For a position with no head: whether another content gave rows after this one did. */
  isOutdated(snapshot: Snapshot, content: string): boolean {
    const storedAt = snapshot.txns.get(`${this.#id}:${content}`)?.lastUpdated;
    return storedAt !== undefined && storedAt < (lastRowsAt(snapshot).get(this.#id) ?? 0);
  }

  mark(table: TableView, content: string | undefined): FileMark | undefined {
    const offset = table.txn(`${this.#id}:${content}`);
    if (offset === undefined) return undefined;
    const mark = { ...UNREAD, offset };
    for (const detail of DETAILS) mark[detail] = table.txn(`${this.#id}:${content}:${detail}`) ?? 0;
    return mark;
  }

  markTxns(table: TableView, content: string, mark: FileMark): [string, number][] {
    const id = `${this.#id}:${content}`;
    return [[id, mark.offset], ...changedTxns(table, id, DETAILS, mark)];
  }

  headTxns(table: TableView, length: number, head: FileHead | undefined): [string, number][] {
    return [[this.#id, length], ...(head ? changedTxns(table, `${this.#id}:head`, HEAD, head) : [])];
  }
}

const LAST_ROWS_AT = new WeakMap<Snapshot, Map<string, number>>();

/** When each file last gave rows. Finding that takes every `txn`, so it is done once for a table. */
function lastRowsAt(snapshot: Snapshot): Map<string, number> {
  const known = LAST_ROWS_AT.get(snapshot);
  if (known) return known;
  const times = new Map<string, number>();
  for (const [id, { lastUpdated = 0 }] of snapshot.txns) {
    const file = /^(silt:file:\w+):[\da-f]{24}$/.exec(id)?.[1];
    const gaveRows = file && (snapshot.txn(`${id}:index`) ?? 0) > (snapshot.txn(`${id}:rejected`) ?? 0);
    if (gaveRows) times.set(file, Math.max(lastUpdated, times.get(file) ?? 0));
  }
  LAST_ROWS_AT.set(snapshot, times);
  return times;
}

/** A value that was never written is 0. */
function changedTxns<Key extends string>(
  table: TableView,
  id: string,
  keys: readonly Key[],
  values: Record<Key, number>,
): [string, number][] {
  const txns = keys.map((key): [string, number] => [`${id}:${key}`, values[key]]);
  return txns.filter(([name, value]) => value !== (table.txn(name) ?? 0));
}
