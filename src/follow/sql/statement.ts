import { randomBytes } from 'node:crypto';
import { type Session, SqlError } from '../../engine/session';
import { Memo } from '../../memo';
import { nodesOf, type SqlNode } from '../../query/references';
import { namesOf } from '../../query/syntax';
import { digest } from '../../text';
import { withStruct } from '../fields/calculate-once';
import type { Member } from '../fields/field';
import type { HasShown } from '../fields/reading';
import type { Value } from './value';

/** Random, so that no pipeline's SQL can contain it. */
const PLACEHOLDER = `_silt_${randomBytes(6).toString('hex')}_`;
const PLACEHOLDERS = new RegExp(`${PLACEHOLDER}(\\d+)`, 'g');

export interface ResultColumn {
  name: string;
  /** DuckDB's type. */
  type: string;
}

/** How one part of a statement was read. */
export interface Choice {
  /** The field's name, for a message. */
  name: string;
  /** The field's id, where the part is a field and nothing else. */
  fieldId: string;
  /** The types that it was read in. Empty if it was passed on as it is. */
  types: Set<string>;
}

const descriptions = new Memo<ResultColumn[] | undefined>();

/** What the parts of one expression or query share while it is compiled. */
export class Statement {
  readonly session: Session;
  /** By site. If one of these changes from one step to the next, the table is rebuilt. */
  readonly choices = new Map<string, Choice>();
  readonly #label: string;
  readonly #facts: Set<string>;
  readonly #sites = new Map<SqlNode, number>();
  readonly #setApart: string[] = [];
  readonly #notShown = new Set<string>();
  #results = 0;

  /** `label` tells it from the table's other statements in `facts`, which the table keeps from step to step. */
  constructor(session: Session, label: string, tree: SqlNode, facts: Set<string>) {
    this.session = session;
    this.#label = label;
    this.#facts = facts;
    for (const node of nodesOf(tree)) if (node.class) this.#sites.set(node, this.#sites.size);
  }

  /** A name for a node that stays the same however the SQL is formatted. */
  siteOf(node: SqlNode): string {
    return `${this.#label}#${this.#sites.get(node) ?? namesOf(node).join('.')}`;
  }

  /** A name for a field of a table that a query reads. */
  siteOfField(id: string): string {
    return `${this.#label}#${id}`;
  }

  /** A name for something that is no node, such as the result of one side of a UNION. */
  nextSite(): string {
    return `${this.#label}#result${this.#results++}`;
  }

  /** Without `type`, it only notes that the site exists, so that a first choice for it counts as a change. */
  recordChoice({ site, field }: Value, type?: string): void {
    if (site === undefined || !field) return;
    const choice = this.choices.get(site) ?? { name: field.name, fieldId: field.id, types: new Set() };
    if (type !== undefined) choice.types.add(type);
    this.choices.set(site, choice);
  }

  /** The facts of one field or site. `hasRow` looks for a row that meets a condition, if a fact is not known yet. */
  factsOf(id: string, members: readonly Member[], hasRow: (condition: string) => Promise<boolean>): HasShown {
    return async (name, when) => {
      const fact = `${name}:${id}`;
      const condition = when(members);
      if (condition === undefined || this.#notShown.has(fact + condition)) return false;
      if (this.#facts.has(fact) || (await hasRow(condition))) this.#facts.add(fact);
      else this.#notShown.add(fact + condition);
      return this.#facts.has(fact);
    };
  }

  /**
   * Gives a placeholder for SQL that may not stand inside TRY: an aggregate, a window function, a subquery, a volatile
   * function or a group's column. `tried` calculates such parts first, outside the TRY.
   */
  setApart(sql: string): string {
    const whole = this.expand(sql);
    if (!this.#setApart.includes(whole)) this.#setApart.push(whole);
    return `${PLACEHOLDER}${this.#setApart.indexOf(whole)}`;
  }

  /** SQL as it is to run, without placeholders. */
  expand(sql: string): string {
    return sql.replace(PLACEHOLDERS, (_, index) => this.#setApart[Number(index)] as string);
  }

  /** Makes some SQL read its placeholders from the members `a0`, `a1` and so on of a struct, and adds them to `parts`. */
  readingFrom(struct: string, sql: string, parts: string[]): string {
    return sql.replace(PLACEHOLDERS, (placeholder) => {
      const part = this.expand(placeholder);
      if (!parts.includes(part)) parts.push(part);
      return `${struct}.a${parts.indexOf(part)}`;
    });
  }

  /** SQL that gives null where `sql` would throw. */
  tried(sql: string): string {
    const parts: string[] = [];
    const struct = `_silt_parts_${digest(sql.replace(PLACEHOLDERS, '$1')).slice(0, 6)}`;
    const body = this.readingFrom(struct, sql, parts);
    if (parts.length === 0) return `TRY(${sql})`;
    const members = parts.map((part, index) => `a${index}: ${part}`);
    return this.setApart(withStruct(struct, members, `TRY(${body})`));
  }

  /** Asks DuckDB's binder for the columns of a query that reads no file. Undefined if the query does not bind. */
  describe(query: string): Promise<ResultColumn[] | undefined> {
    return descriptions.get(digest(query), async () => {
      try {
        return await this.session.describe(query);
      } catch (error) {
        if (!(error instanceof SqlError)) throw error;
        return undefined;
      }
    });
  }
}
