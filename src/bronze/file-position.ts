import type { TableView } from '../delta/snapshot';
import { digest } from '../text';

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

/** A file's `txn` actions: its length when last read, and a mark for each content that it has had. */
export class FilePosition {
  readonly #id: string;

  constructor(path: string) {
    this.#id = `silt:file:${digest(path).slice(0, 24)}`;
  }

  lastLength(table: TableView): number | undefined {
    return table.txn(this.#id);
  }

  mark(table: TableView, content: string | undefined): FileMark | undefined {
    const offset = table.txn(`${this.#id}:${content}`);
    if (offset === undefined) return undefined;
    const mark = { ...UNREAD, offset };
    for (const detail of DETAILS) mark[detail] = table.txn(`${this.#id}:${content}:${detail}`) ?? 0;
    return mark;
  }

  txnsFor(table: TableView, content: string, length: number, mark: FileMark): Map<string, number> {
    const txns = new Map([
      [this.#id, length],
      [`${this.#id}:${content}`, mark.offset],
    ]);
    for (const detail of DETAILS) {
      const id = `${this.#id}:${content}:${detail}`;
      if (mark[detail] !== (table.txn(id) ?? 0)) txns.set(id, mark[detail]);
    }
    return txns;
  }
}
