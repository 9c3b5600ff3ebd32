import { castForDelta, sqlType } from '../../delta/columns';
import type { Rows } from '../../delta/files/scan';
import { loadFunctions } from '../../engine/functions';
import { materializeRows } from '../../engine/parquet';
import { evaluateByBisection, ITEM_NUMBER, numberedItems } from '../../engine/salvage';
import { type Session, SqlError } from '../../engine/session';
import { Memo } from '../../memo';
import { wasReadDifferently } from '../../migration/expressions';
import { nodesOf, type SqlNode } from '../../query/references';
import { expressionTree, namesOf } from '../../query/syntax';
import { dataColumn, heldTypesOf, siblingName, withHeldTypes } from '../../schema/columns';
import { cleanName, NameRegister } from '../../schema/names';
import { digest } from '../../text';
import { textOf } from '../fields/convert';
import { type Field, findField, hasOneType } from '../fields/field';
import { hiddenValuesOf } from '../fields/hidden';
import { type FieldCast, readField, type Use, unreadableProblem } from '../fields/reading';
import { type Check, codeAndReason, problemsQuery, type Test, unnestProblems } from '../problems';
import { computedPath, nullColumn, type ProjectedColumn, project, selectList, unchanged } from '../projection';
import { BatchRows } from './batch-rows';
import { compile } from './compile';
import { type Context, caught } from './context';
import { oneLine } from './definition-error';
import { absentField, type ExpressionOptions, FieldNames, type Label, shown } from './field-names';
import { compileMeasure } from './measure';
import { read, unmixed } from './operands';
import { openTables, type QueryTable } from './query/over-tables';
import { subqueriesOver } from './query/subqueries';
import { type Measure, stored, testsOf } from './results';
import { Statement } from './statement';
import {
  canBeTried,
  freeReferences,
  functionsIn,
  mayFail,
  methodReceiversIn,
  OVER_A_BATCH,
  seesOnlyItsBatch,
} from './traits';
import { inputsText } from './value';

/** An expression's SQL, and the rows that it is to be selected from. */
export interface Calculated {
  rows: Rows;
  sql: string;
  /** DuckDB's type. */
  type: string;
  /** See `withHeldTypes`. */
  heldTypes?: string[];
  /** SQL for the values that a row gives the expression. */
  inputs: string;
}

const resultTypes = new Memo<string>();

/**
 * Compiles a pipeline's SQL for one table, be it an expression or a whole query. It gathers the ways in which a value
 * can be lost, and records in the table's binding how each field was read.
 */
export class Expressions extends FieldNames {
  readonly session: Session;
  /** Every expression that has been compiled so far. */
  readonly parsed: { label: Label; tree: SqlNode }[] = [];
  #checks: (Check & { part: string })[] = [];
  /** Queries for the problems inside queries, in the form that `unnestProblems` takes. */
  #searches: string[] = [];
  #calculations = 0;

  constructor(session: Session, options: ExpressionOptions) {
    super(options);
    this.session = session;
  }

  /** A field as a key of the pipeline needs it. A value that cannot be read so is a problem. */
  async read(rows: Rows, label: Label, field: Field, use: Use): Promise<FieldCast> {
    const statement = this.#statementOf(label, {});
    const value = await this.#batchOf(statement, rows).valueOf(field);
    if (use === 'order') this.#recordChoices(label, statement, []);
    const cast = await readField(value.field ?? field, use, value.hasShown);
    if (field.columns.length > 0) {
      // Tables store this key, in which the use `key` is spelt `value`.
      const key = `${shown(label)}/${field.id}/${use === 'key' ? 'value' : use}`;
      this.binding.recordChoice(key, cast.signature, `"${field.name}"`);
      this.#noteIfMixed(field, [cast.type]);
    }
    const { unreadable: when, type } = cast;
    if (when)
      this.check(rows, label, {
        when,
        value: textOf(field.members),
        ...codeAndReason(unreadableProblem(field.name, type)),
      });
    this.checkHiddenValues(rows, label, field);
    return cast;
  }

  /** Makes a problem of each value of a field that lies outside its columns. See `hiddenValuesOf`. */
  checkHiddenValues(rows: Rows, label: Label, field: Field): void {
    for (const { when, value, problem } of hiddenValuesOf(field, rows.columns))
      this.check(rows, label, { when, value, ...codeAndReason(problem) });
  }

  /** The rows that meet a condition. One for which it cannot be decided is left out. */
  async filter(input: Rows, condition: string | undefined): Promise<Rows> {
    if (condition === undefined) return input;
    const { rows, sql } = await this.calculate(input, { part: 'where' }, condition, 'boolean');
    return project(rows.sql, input.columns.map(unchanged), sql);
  }

  /** Named expressions as columns. A bare name brings its field's siblings along, except that a group is one column. */
  async compute(
    input: Rows,
    part: 'add' | 'select' | 'groupBy',
    expressions: Record<string, string>,
  ): Promise<{ rows: Rows; columns: ProjectedColumn[] }> {
    let rows = input;
    const columns: ProjectedColumn[] = [];
    const names = new NameRegister(Object.keys(expressions).map(cleanName));
    for (const [name, expression] of Object.entries(expressions)) {
      const label = { part, name };
      const [bare, ...qualified] = namesOf(await this.#tree(label, expression));
      const field = bare !== undefined && qualified.length === 0 ? this.find(rows, label, bare) : undefined;
      if (field && part !== 'groupBy') {
        if (field.members.length > 1) this.binding.noteMixedField(`"${field.name}"`);
        this.checkHiddenValues(rows, label, field);
        columns.push(...passedOn(field, name, names));
        continue;
      }
      const calculated = field
        ? await this.#groupKey(rows, label, field)
        : await this.calculate(rows, label, expression);
      const { type, sql, unstorable } = stored(calculated.sql, calculated.type);
      rows = calculated.rows;
      if (unstorable) this.check(rows, label, unstorable);
      columns.push({
        column: withHeldTypes(dataColumn(cleanName(name), type, computedPath(name)), calculated.heldTypes),
        sql,
      });
    }
    return { rows, columns };
  }

  /** One expression for each row. With `absentIsNull`, a name that matches nothing yet is no error. */
  async calculate(input: Rows, label: Label, expression: string, use?: Use, absentIsNull = false): Promise<Calculated> {
    const tree = await this.#tree(label, expression);
    const usesTry = canBeTried(tree) && !(this.options.isolateFailingRows && mayFail(tree));
    const { result, tests } = await this.#compile(input, label, expression, absentIsNull, async (context) => {
      const inner = { ...context, catches: canBeTried(tree) };
      const value = await compile(inner, tree);
      const operand = use ? await read(inner, value, use) : await unmixed(inner, value);
      const { heldTypes } = operand as Pick<Calculated, 'heldTypes'>;
      const { statement } = context;
      return {
        sql: statement.expand(caught(inner, operand).sql),
        heldTypes,
        inputs: inputsOf(input, tree),
      };
    });
    const type = await this.#typeOf(input, label, expression, result.sql);
    if (usesTry) {
      for (const test of tests) this.check(input, label, test);
      return { ...result, rows: input, type };
    }

    // Materialized, so that every later statement sees the same values.
    const { table, count } = await numberedItems(this.session, input.sql, input.columns.length);
    const results = await evaluateByBisection(this.session, table, count, result.sql, false);
    const value = `_silt_value_${this.#calculations}`;
    const error = `_silt_error_${this.#calculations++}`;
    const joined = `SELECT r.* EXCLUDE (${ITEM_NUMBER}), v._silt_value AS ${value}, v._silt_error AS ${error}
      FROM ${table} r JOIN ${results} v USING (${ITEM_NUMBER}) ORDER BY r.${ITEM_NUMBER}`;
    const rows = {
      columns: input.columns,
      sql: `FROM ${await materializeRows(this.session, joined, input.columns.length)}`,
    };
    this.check(rows, label, {
      when: `${error} IS NOT NULL`,
      value: result.inputs,
      code: 'calculation_failed',
      reason: error,
    });
    for (const test of tests) this.check({ ...rows, sql: `${rows.sql} WHERE ${error} IS NULL` }, label, test);
    return { ...result, rows, sql: value, type };
  }

  /** An aggregate. A row for which one of its arguments fails is left out of it. */
  async measure(rows: Rows, name: string, expression: string): Promise<Measure> {
    const label = { part: 'measures', name };
    const tree = await this.#tree(label, expression);
    const { result, tests } = await this.#compile(rows, label, expression, false, (context) =>
      compileMeasure({ ...context, catches: !this.options.isolateFailingRows }, tree),
    );
    for (const test of tests) this.check(rows, label, test);
    return { ...result, name, type: await this.#typeOf(rows, label, expression, result.sql) };
  }

  /** A whole query, as SQL that runs by itself. Its result may have mixed columns: see `fields/mixed.ts`. `name` tells it from the table's other queries in the binding. */
  async query(tree: SqlNode, tables: readonly QueryTable[], name = 'sql'): Promise<string> {
    const label = { part: 'sql' };
    await loadFunctions(this.session, functionsIn(tree));
    const statement = new Statement(this.session, name, tree, this.binding.facts);
    const options = { label, keepsText: this.options.keepsText, catches: this.options.isolateFailingRows };
    const { compilation, scope, batches } = await openTables(this, statement, tree, tables, options);
    const sql = await compilation.print(await compilation.query(tree, scope));
    // DuckDB's own message says best what is wrong with the query.
    if (!(await scope.bind(sql))) await this.session.describe(scope.withInputs(sql));
    this.#recordChoices(label, statement, []);
    for (const batch of batches)
      for (const test of testsOf(statement, batch.problems)) this.check(batch.rows, label, test);
    for (const source of compilation.sources) this.#searches.push(...(await source.searches(label.part)));
    return scope.withInputs(sql);
  }

  check(rows: Rows, { part, name }: Label, test: Test): void {
    this.#checks.push({ ...test, rows, part, expression: name ?? part });
  }

  /** Queries for the problems that have become possible since the last call. */
  takeProblemQueries(): string[] {
    const checks = this.#checks.splice(0);
    const searches = [...new Set(this.#searches.splice(0))];
    // A query may read one row's value in several places.
    const once = 'QUALIFY _ingested_at IS NULL OR row_number() OVER (PARTITION BY found) = 1';
    return [
      ...(checks.length > 0 ? [problemsQuery(checks)] : []),
      ...(searches.length > 0 ? [`FROM (${unnestProblems(searches)}) found ${once}`] : []),
    ];
  }

  /** For checks that are known to find nothing. */
  skipChecks(part: string): void {
    this.#checks = this.#checks.filter((check) => check.part !== part);
  }

  /** For rows whose problems are recorded elsewhere, or were when they were new. */
  async unchecked<T>(action: () => Promise<T>): Promise<T> {
    const [checks, searches] = [this.#checks, this.#searches];
    [this.#checks, this.#searches] = [[], []];
    const result = await action();
    [this.#checks, this.#searches] = [checks, searches];
    return result;
  }

  async #tree(label: Label, expression: string): Promise<SqlNode> {
    const tree = await this.#blaming(label, expression, () => expressionTree(this.session, expression));
    await loadFunctions(this.session, functionsIn(tree));
    this.parsed.push({ label, tree });
    if (seesOnlyItsBatch(tree)) this.addPipelineFinding(label, OVER_A_BATCH);
    return tree;
  }

  #statementOf(label: Label, tree: SqlNode): Statement {
    return new Statement(this.session, shown(label), tree, this.binding.facts);
  }

  #batchOf(statement: Statement, rows: Rows): BatchRows {
    return new BatchRows(statement, rows, this.options.keepsText, this.options.source);
  }

  async #groupKey(rows: Rows, label: Label, field: Field): Promise<Omit<Calculated, 'inputs'>> {
    const { sql, type, heldTypes } = await this.read(rows, label, field, 'key');
    return { rows, sql, type: sqlType(type), heldTypes };
  }

  /** Runs `action` in the context of an expression over some rows. Gives the tests for its problems too. */
  async #compile<T>(
    rows: Rows,
    label: Label,
    expression: string,
    absentIsNull: boolean,
    action: (context: Context) => Promise<T>,
  ): Promise<{ result: T; tests: Test[] }> {
    const tree = await expressionTree(this.session, expression);
    const fields = new Map<string, Field>();
    for (const names of freeReferences(tree).map(namesOf)) {
      const name = names[0] as string;
      // Left to DuckDB, a missing `user` would be taken for a function.
      const whole = names.join('.');
      const missing = (): Field | undefined =>
        absentIsNull ? this.findOrReport(rows, label, whole) : this.require(rows, label, whole);
      fields.set(name, this.find(rows, label, name) ?? missing() ?? absentField(name, 'string'));
    }
    for (const receiver of methodReceiversIn(tree)) {
      const field = this.find(rows, label, receiver);
      if (field) fields.set(receiver, field);
    }
    const statement = this.#statementOf(label, tree);
    const batch = this.#batchOf(statement, rows);
    const subqueries = subqueriesOver(this, statement, rows, {
      label,
      keepsText: this.options.keepsText,
      catches: this.options.isolateFailingRows,
    });
    const result = await action(batch.context(fields, { catches: false, subquery: subqueries.compile }));
    this.#recordChoices(label, statement, [...fields.values()]);
    this.#searches.push(
      ...(await this.#blaming(label, expression, () => subqueries.searches(label.name ?? label.part))),
    );
    return { result, tests: testsOf(statement, batch.problems) };
  }

  /** If a part of a statement is now read in another way than the stored rows were, this requires a rebuild. */
  #recordChoices(label: Label, { choices }: Statement, fields: readonly Field[]): void {
    for (const field of fields.filter(({ columns }) => columns.length > 0)) {
      const types = [...choices.values()].flatMap((choice) => (choice.fieldId === field.id ? [...choice.types] : []));
      this.#noteIfMixed(field, types);
      if (!hasOneType(field) && wasReadDifferently(this.binding.choices, shown(label), field.id, new Set(types)))
        this.binding.requireRebuild(`"${field.name}" is now read by the type of each value`);
    }
    for (const [site, { name, types }] of choices)
      this.binding.recordChoice(site, [...types].sort().join(' and ') || 'it was sent', `"${name}"`);
  }

  #noteIfMixed({ name, held }: Field, types: readonly string[]): void {
    if (held.size > 1 || (held.has('text') && types.some((type) => type !== 'string')))
      this.binding.noteMixedField(`"${name}"`);
  }

  #typeOf(rows: Rows, label: Label, expression: string, sql: string): Promise<string> {
    const nulls = rows.columns.map(nullColumn);
    const from = nulls.length > 0 ? `FROM (SELECT ${selectList(nulls)})` : '';
    const query = `SELECT ${sql} AS value ${from} ${label.part === 'measures' ? 'GROUP BY ()' : ''}`;
    return resultTypes.get(digest(query), async () => {
      const [column] = await this.#blaming(label, expression, () => this.session.describe(query));
      return column?.type as string;
    });
  }

  async #blaming<T>(label: Label, expression: string, action: () => Promise<T>): Promise<T> {
    try {
      return await action();
    } catch (error) {
      if (!(error instanceof SqlError)) throw error;
      throw this.error(`${shown(label)}, ${expression}, failed. ${oneLine(error.message)} Correct it in the pipeline.`);
    }
  }
}

/** SQL for the values of the fields that an expression names. */
function inputsOf({ columns }: Rows, tree: SqlNode): string {
  // One that no record has had yet is listed as null, as it will be in a rebuild.
  const free = new Set(freeReferences(tree));
  const fields = [...nodesOf(tree)].flatMap((node) => {
    const [name = ''] = namesOf(node);
    return findField(columns, name) ?? (free.has(node) ? absentField(name, 'string') : []);
  });
  return inputsText({ inputs: new Map(fields.map(({ name, members }) => [name, textOf(members)])) });
}

/** A whole field under a new name. */
function passedOn({ members, columns }: Field, name: string, names: NameRegister): ProjectedColumn[] {
  return members.map((member, index) => {
    const { type, sql } = castForDelta(member.sql, sqlType(member.type));
    const columnName = index === 0 ? cleanName(name) : names.claim(siblingName(cleanName(name), type));
    const column = dataColumn(columnName, type, computedPath(name), index > 0);
    return { column: withHeldTypes(column, columns[index] && heldTypesOf(columns[index])), sql };
  });
}
