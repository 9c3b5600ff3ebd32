import { type Column, sqlType } from '../delta/columns';
import type { Rows } from '../delta/files/scan';
import type { Session } from '../engine/session';
import { fileLiteral, identifier } from '../engine/sql';
import { coalesced, converted, keyOf, textOf } from '../follow/fields/convert';
import { type Field, familyOfType, fieldsOf, findField, type Member } from '../follow/fields/field';
import { learn } from '../follow/fields/reading';
import { codeAndReason } from '../follow/problems';
import {
  computedPath,
  nullColumn,
  type ProjectedColumn,
  project,
  unchanged,
  withAddedColumns,
} from '../follow/projection';
import type { Expressions } from '../follow/sql/expressions';
import { absentField } from '../follow/sql/field-names';
import type { Cell } from '../parquet/cells';
import { encodeParquet } from '../parquet/encode';
import type { RowImage } from '../pipeline/row-images';
import type { BindRules } from '../schema/bind';
import { dataColumn, hasDeclaredType, pathOf, siblingName, withDeclaredType } from '../schema/columns';
import { type Conversion, conversionsOf, type TypeDefinition } from '../schema/conversions';
import { cleanName, foldCase, NameRegister } from '../schema/names';
import { FIRST_SECOND, LAST_SECOND } from '../schema/timestamps';
import { counterpartOf, counterpartPath, placeholderOf } from './counterparts';

/** A type that the pipeline declares. `forms` are the formats and epochs, besides ISO 8601, in which its times come. */
interface TypeDeclaration {
  type: string;
  forms: readonly Omit<Conversion, 'expected'>[];
  timeZone?: string;
}

/** How many converted values are held in memory before they are written to a lookup file. */
const VALUES_PER_FILE = 100_000;

/**
 * Gives each field that `silver.types` or `bronze.schema` declares a single column of that type, whatever types bronze
 * stored it in. A value that cannot be converted exactly becomes null, and a problem.
 */
export class DeclaredTypes {
  readonly #sql: Expressions;
  readonly #byName: Map<string, TypeDeclaration>;
  readonly #byPath = new Map<string, TypeDeclaration>();
  readonly #images: readonly RowImage[];
  readonly #matched = new Set<string>();
  /** The fields whose hidden values are checked already. */
  readonly #checked = new Set<string>();

  constructor(
    sql: Expressions,
    types: Record<string, TypeDefinition>,
    { declared, declaredItems }: BindRules,
    images: readonly RowImage[],
  ) {
    this.#images = images;
    this.#sql = sql;
    this.#byName = new Map(Object.entries(types).map(([name, definition]) => [name, conversionsOf(definition)]));
    for (const [path, conversion] of [...(declared ?? []), ...(declaredItems ?? [])]) {
      this.#byPath.set(path, { type: conversion.type, forms: conversion.isCustom ? [conversion] : [] });
    }
    for (const [path, declaration] of [...this.#byPath]) {
      const other = counterpartPath(images, path);
      if (other !== undefined && !this.#byPath.has(other)) this.#byPath.set(other, declaration);
    }
  }

  /** Whether a type is declared for the field with this path or name. */
  readonly covers = (path: string, name: string): boolean =>
    this.#byPath.has(path) ||
    [...this.#byName.keys()].some((declaredName) => foldCase(declaredName) === foldCase(name));

  /**
   * Converts the declared fields that the rows have, except those that are converted already. Without `keepsOrder`,
   * which costs a sort, the rows may come out in another order.
   */
  async apply(input: Rows, { keepsOrder = false } = {}): Promise<Rows> {
    const wanted = new Map<string, { field: Field; declaration: TypeDeclaration; name: string }>();
    for (const field of this.#byPath.size > 0 ? fieldsOf(input.columns) : []) {
      const declaration = this.#byPath.get(field.id);
      if (declaration) wanted.set(field.id, { field, declaration, name: field.name });
    }
    // Counterparts come first, so that a field's own declaration replaces its counterpart's.
    for (const [name, declaration] of this.#byName) {
      const field = counterpartOf(this.#images, input.columns, name);
      if (field) wanted.set(field.id, { field, declaration, name });
    }
    for (const [name, declaration] of this.#byName) {
      const field = findField(input.columns, name) && this.#sql.find(input, { part: 'types', name }, name);
      if (!field) continue;
      wanted.set(field.id, { field, declaration, name });
      this.#matched.add(name);
    }

    let rows = input;
    const replacements = new Map<Column, ProjectedColumn[]>();
    for (const { field, declaration, name } of wanted.values()) {
      const [first] = field.columns as [Column];
      if (hasDeclaredType(first) || pathOf(first) === undefined) continue;
      const { type, timeZone } = declaration;
      if (timeZone && field.members.some((member) => member.type === 'timestamp')) {
        this.#sql.notify({ code: 'time_zone_given_late', args: { name, timeZone } });
      }
      if (!this.#checked.has(field.id)) this.#sql.checkHiddenValues(input, { part: 'types', name }, field);
      this.#checked.add(field.id);
      const placeholders = type === 'string' ? [] : await this.#placeholders(input, field);
      const read = await this.#read(rows, field, declaration, replacements.size, keepsOrder);
      rows = read.rows;
      if (field.members.some((member) => member.type !== type && type !== 'string')) {
        const value = textOf(field.members);
        const isLost = [read, ...placeholders].map(({ sql }) => `(${sql}) IS NULL`).join(' AND ');
        const code = familyOfType(type) === 'time' ? 'time_not_of_declared_type' : 'value_not_of_declared_type';
        const problem = codeAndReason({ code, args: { name: field.name, type } });
        this.#sql.check(
          rows,
          { part: 'types', name },
          { when: `${value} IS NOT NULL AND ${isLost}`, value, ...problem },
        );
      }
      for (const column of field.columns) replacements.set(column, []);
      // The mark stops expressions from guessing another type. With `bronze.schema` only text needs it, since only text
      // is taken for something else.
      const column = { ...first, type };
      const isMarked = type === 'string' || this.#byName.has(name);
      replacements.set(first, [
        { column: isMarked ? withDeclaredType(column) : column, sql: read.sql },
        ...placeholders,
      ]);
    }
    if (replacements.size === 0) return input;
    const columns = input.columns.flatMap((column) => replacements.get(column) ?? unchanged(column));
    // If nothing needs converting, the query stays the same. The caller then knows that it can copy the files.
    const isSame = rows === input && columns.every(({ column, sql }) => sql === identifier(column.name));
    return isSame ? { sql: input.sql, columns: columns.map(({ column }) => column) } : project(rows.sql, columns);
  }

  /** Adds a null column for each declared field that no record has had yet, so that it is there from the start. */
  withAbsent(rows: Rows): Rows {
    const absent = [...this.#byName].filter(([name]) => !this.#matched.has(name) && !this.#sql.isInOtherKinds(name));
    for (const [name, { type }] of absent) {
      this.#sql.findOrReport(rows, { part: 'types' }, name);
      this.#sql.checkHiddenValues(rows, { part: 'types', name }, absentField(name, type));
    }
    const columns = absent.map(([name, { type }]) =>
      withDeclaredType(dataColumn(cleanName(name), type, computedPath(name))),
    );
    return columns.length === 0 ? rows : withAddedColumns(rows, columns.map(nullColumn));
  }

  /** A sibling for a change's placeholders of unchanged values, once the field has held one. Gold needs them as text. */
  async #placeholders(rows: Rows, field: Field): Promise<ProjectedColumn[]> {
    const { binding, session } = this.#sql;
    const sql = placeholderOf(this.#images, field);
    if (sql === undefined) return [];
    const probe = { fact: `placeholders:${field.id}`, when: `${sql} IS NOT NULL` };
    if (!binding.facts.has(probe.fact)) await learn(session, rows.sql, [probe], binding.facts);
    if (!binding.facts.has(probe.fact)) return [];
    const others = rows.columns.filter((column) => !field.columns.includes(column));
    const name = new NameRegister(others.map((column) => column.name)).claim(siblingName(field.name, 'string'));
    return [{ column: dataColumn(name, 'string', field.id, true), sql }];
  }

  /** SQL for a field in its declared type, and the rows to select it from. `number` keeps helper columns apart. */
  async #read(
    rows: Rows,
    { members }: Field,
    { type, forms }: TypeDeclaration,
    number: number,
    keepsOrder: boolean,
  ): Promise<{ rows: Rows; sql: string }> {
    if (type === 'double') return { rows, sql: coalesced(members.map(exactDoubleOf), type) };
    const plain = converted(members, type);
    const [only] = forms.length === 1 ? forms : [];
    const epoch = forms.find((form) => form.microsPerUnit !== undefined);
    // Epoch times are mostly whole numbers, and nearly all distinct, so SQL converts them instead of a lookup.
    const epochMembers = members.filter((member) => member.type === 'long' && epoch && (only || type === 'timestamp'));
    const sinceEpoch = epochMembers.map(({ sql }) =>
      converted([{ sql: timeAfterEpoch(sql, epoch?.microsPerUnit ?? 1), type: 'timestamp' }], type),
    );
    const others = members.filter((member) => familyOfType(member.type) !== 'time' && !epochMembers.includes(member));
    if (forms.length === 0 || others.length === 0) return { rows, sql: coalesced([...sinceEpoch, plain], type) };

    const text = keyOf(others);
    const value = `_silt_settled_${number}`;
    const lookup = await conversionLookup(
      this.#sql.session,
      `SELECT DISTINCT ${text} AS text FROM (${rows.sql})`,
      type,
      forms,
    );
    // A join gives the rows that found no match last.
    const place = `_silt_place_${number}`;
    const from = keepsOrder ? `SELECT *, row_number() OVER () AS ${place} FROM (${rows.sql})` : rows.sql;
    const joined = `SELECT r.*, f._silt_converted AS ${value} FROM (${from}) r LEFT JOIN (${lookup}) f ON ${text} = f._silt_text
      ${keepsOrder ? `ORDER BY ${place}` : ''}`;
    return { rows: { ...rows, sql: joined }, sql: coalesced([value, ...sinceEpoch, plain], type) };
  }
}

/**
 * Converts each distinct text in JavaScript, and returns a query of `_silt_text` and `_silt_converted` to join with. A
 * text that two formats read differently, such as `01/02/2026`, is left out.
 */
async function conversionLookup(
  session: Session,
  texts: string,
  type: string,
  forms: readonly Omit<Conversion, 'expected'>[],
): Promise<string> {
  const parts = [`SELECT NULL::VARCHAR AS _silt_text, NULL::${sqlType(type)} AS _silt_converted WHERE false`];
  let pending = { texts: [] as string[], values: [] as Cell[] };
  async function save(): Promise<void> {
    const columns = [
      { name: '_silt_text', type: 'string', values: pending.texts },
      { name: '_silt_converted', type, values: pending.values },
    ];
    const file = await session.save(encodeParquet(columns, pending.texts.length).content);
    parts.push(`FROM read_parquet(${fileLiteral(file)}, hive_partitioning = false)`);
    pending = { texts: [], values: [] };
  }

  for await (const batch of session.stream<[string]>(`FROM (${texts}) WHERE text IS NOT NULL`)) {
    for (const [text] of batch) {
      const [value, ...otherValues] = new Set(forms.flatMap(({ convert }) => convert(text) ?? []));
      if (value === undefined || otherValues.length > 0) continue;
      pending.texts.push(text);
      pending.values.push(value);
    }
    if (pending.texts.length >= VALUES_PER_FILE) await save();
  }
  if (pending.texts.length > 0) await save();
  return parts.join(' UNION ALL ');
}

function timeAfterEpoch(count: string, microsPerUnit: number): string {
  const micros = `TRY_CAST(${count}::HUGEINT * ${microsPerUnit} AS BIGINT)`;
  return `CASE WHEN ${micros} BETWEEN ${FIRST_SECOND}000000 AND ${LAST_SECOND}999999 THEN make_timestamptz(${micros}) END`;
}

/**
 * SQL for a value as a double. Text or a decimal with over 17 significant digits gives null: no double holds so many.
 */
function exactDoubleOf(member: Member): string {
  const value = converted([member], 'double');
  if (member.type !== 'string' && !member.type.startsWith('decimal')) return value;
  const digits = String.raw`trim(regexp_replace(${member.sql}::VARCHAR, '[eE].*|\D', '', 'g'), '0')`;
  return `CASE WHEN strlen(${digits}) <= 17 THEN ${value} END`;
}
