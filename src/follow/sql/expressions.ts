import { castForDelta, sqlType } from '../../delta/columns';
import type { Rows } from '../../delta/files/scan';
import { loadFunctions } from '../../engine/functions';
import { materializeRows } from '../../engine/parquet';
import { evaluateByBisection, ITEM_NUMBER, numberedItems } from '../../engine/salvage';
import { type Session, SqlError } from '../../engine/session';
import { SiltError } from '../../errors';
import { type Finding, sentenceOf } from '../../findings/finding';
import type { PipelineFinding, Report } from '../../lake/report';
import { Memo } from '../../memo';
import { unknownName } from '../../pipeline/unknown-names';
import type { SqlNode } from '../../query/references';
import { expressionTree, namesOf } from '../../query/syntax';
import { dataColumn, isSibling, siblingName } from '../../schema/columns';
import { cleanName, foldCase, NameRegister } from '../../schema/names';
import { digest, nearestTo, suggestion } from '../../text';
import type { Binding } from '../binding';
import { textOf } from '../fields/convert';
import { caseTwins, type Field, fieldOfMembers, findField } from '../fields/field';
import { type FieldCast, learn, readField, type Use, unreadableProblem } from '../fields/reading';
import { type Check, codeAndReason, type Test } from '../problems';
import {
  computedPath,
  isComputed,
  nullColumn,
  type ProjectedColumn,
  project,
  selectList,
  unchanged,
} from '../projection';
import { hiding, type RewriteContext } from './place';
import { AGGREGATES, type Measure, merged, printedTest, stored } from './results';
import { Rewriter } from './rewrite';
import {
  aliasesIn,
  canBeTried,
  freeReferences,
  functionsIn,
  inputsOf,
  mayFail,
  OVER_A_BATCH,
  seesOnlyItsBatch,
} from './traits';
import type { FieldAt } from './uses';

/** A pipeline asks for something that its data cannot give. Only that table waits; it catches up once this is mended. */
export class DefinitionError extends SiltError {
  readonly finding: Finding;

  constructor(table: string, message: string) {
    const finding: Finding = { code: 'table_failed', table, args: { message } };
    super(sentenceOf(finding));
    this.finding = finding;
  }
}

/** Where something stands in a table's definition: a key such as `add`, and the name under it. */
export interface Label {
  part: string;
  name?: string;
  /** The key that holds `part`, if that is not at the top of the definition. */
  under?: string;
}

/** What a table's expressions share over one step. */
export interface Setting {
  table: string;
  /** The keys that lead to the table's definition in the pipeline. */
  configPath: readonly string[];
  /** A missing column is a remark, and no error. */
  isTrial: boolean;
  optional: Record<string, string>;
  /** Text is never taken for times unasked. */
  keepsText: boolean;
  /** Something has failed that TRY does not catch, so failing rows are searched for. */
  isCareful: boolean;
  binding: Binding;
  report: Report;
  /** In a table of one kind: the type of a field that only other kinds have. Its name is no mistake. */
  typeInOtherKinds?(name: string): string | undefined;
}

/** An expression's SQL, and the rows that it is to be selected from. */
export interface Calculated {
  rows: Rows;
  sql: string;
  /** In SQL. */
  type: string;
  /** SQL for the values that a row gives the expression. */
  inputs: string;
}

const NOT_YET = 'If records may lack it for a while, list it under "optional".';
const resultTypes = new Memo<string>();

/** A pipeline's SQL for one table. It binds names to whole fields, and gathers the ways in which a value can be lost. */
export class Expressions {
  readonly session: Session;
  readonly binding: Binding;
  readonly #setting: Setting;
  #checks: (Check & { part: string })[] = [];
  #calculations = 0;

  constructor(session: Session, setting: Setting) {
    this.session = session;
    this.binding = setting.binding;
    this.#setting = setting;
  }

  /** The field that a name means. An optional one that no record has had is null. */
  find(rows: Pick<Rows, 'columns'>, label: Label, name: string): Field | undefined {
    const field = findField(rows.columns, name);
    if (!field) {
      const type = Object.entries(this.#setting.optional).find(([other]) => foldCase(other) === foldCase(name))?.[1];
      if (type === undefined) return undefined;
      this.#remarkAbsent(rows, label, name);
      return absentField(name, type);
    }
    if (!isComputed(field.id))
      this.binding.recordChoice(`${shown(label)}/${name}`, `the field ${field.id}`, `"${name}"`);
    const twins = caseTwins(rows.columns, field, name);
    if (twins.length > 0) {
      this.notify({ code: 'fields_differ_by_case', args: { name, usedIn: shown(label), others: twins } });
      this.binding.noteMixedField(`"${name}"`);
    }
    return field;
  }

  /** For a name whose absence stops nothing, and must not go unseen. */
  findOrRemark(rows: Pick<Rows, 'columns'>, label: Label, name: string): Field | undefined {
    const field = this.find(rows, label, name);
    if (!field && !this.isInOtherKinds(name)) this.remark(label, unknownName([], name, namesIn(rows)));
    return field;
  }

  isInOtherKinds(name: string): boolean {
    return this.#setting.typeInOtherKinds?.(name) !== undefined;
  }

  require(rows: Pick<Rows, 'columns'>, label: Label, name: string): Field {
    const field = this.#setting.isTrial ? this.findOrRemark(rows, label, name) : this.find(rows, label, name);
    const type = field ? undefined : this.#setting.typeInOtherKinds?.(name);
    if (field || type || this.#setting.isTrial) return field ?? absentField(name, type ?? 'string');
    throw this.error(
      `${shown(label)} names the column "${name}", which its input lacks. ${suggestion(name, namesIn(rows))} ${NOT_YET}`,
    );
  }

  remark({ under, part, name }: Label, remark: Omit<PipelineFinding, 'configPath'>): void {
    const keys = [under, part, name].filter((key) => key !== undefined);
    this.#setting.report.addPipelineFinding({ ...remark, configPath: [...this.#setting.configPath, ...keys] });
  }

  #remarkAbsent(rows: Pick<Rows, 'columns'>, label: Label, word: string): void {
    if (!this.#setting.isTrial) return;
    const args = { name: word, suggestion: nearestTo(word, namesIn(rows)) };
    this.remark(label, { name: word, finding: { code: 'optional_field_absent', args }, isMistake: false });
  }

  /** A field as one use needs it. A value that cannot be read so is a problem. */
  async read(rows: Rows, label: Label, field: Field, use: Use): Promise<FieldCast> {
    const reading = await this.#learning(rows, label, (read) => read(field, use));
    const { unreadable: when, type } = reading;
    if (when)
      this.check(rows, label, {
        when,
        value: textOf(field.members),
        ...codeAndReason(unreadableProblem(field.name, type)),
      });
    return reading;
  }

  /** The rows that meet a condition. One for which it cannot be decided is left out. */
  async filter(input: Rows, condition: string | undefined): Promise<Rows> {
    if (condition === undefined) return input;
    const { rows, sql } = await this.calculate(input, { part: 'where' }, condition, 'boolean');
    return project(rows.sql, input.columns.map(unchanged), sql);
  }

  /** Named expressions as columns. With `passesOn`, a bare name brings its field's siblings along. */
  async compute(
    input: Rows,
    part: string,
    expressions: Record<string, string>,
    passesOn: boolean,
  ): Promise<{ rows: Rows; columns: ProjectedColumn[] }> {
    let rows = input;
    const columns: ProjectedColumn[] = [];
    const names = new NameRegister(Object.keys(expressions).map(cleanName));
    for (const [name, expression] of Object.entries(expressions)) {
      const label = { part, name };
      const [bare, ...qualified] = namesOf(await this.#tree(label, expression));
      const field = passesOn && bare !== undefined && qualified.length === 0 ? this.find(rows, label, bare) : undefined;
      if (field) {
        if (field.members.length > 1) this.binding.noteMixedField(`"${field.name}"`);
        columns.push(...passedOn(field, name, names));
        continue;
      }
      const calculated = await this.calculate(rows, label, expression, 'value');
      const { type, sql, unstorable } = stored(calculated.sql, calculated.type);
      rows = calculated.rows;
      if (unstorable) this.check(rows, label, unstorable);
      columns.push({ column: dataColumn(cleanName(name), type, computedPath(name)), sql });
    }
    return { rows, columns };
  }

  /** One expression for each row. With `absentIsNull`, a name that matches nothing yet is no error. */
  async calculate(input: Rows, label: Label, expression: string, use: Use, absentIsNull = false): Promise<Calculated> {
    const tree = await this.#tree(label, expression);
    const fieldAt = this.#fieldsOf(input, label, tree, absentIsNull);
    const { sqls, checks } = await this.#bind(input, label, fieldAt, (rewriter, place) => [
      rewriter.guarded(tree, use, place),
    ]);
    const sql = sqls[0] as string;
    const type = await this.#typeOf(input, label, expression, sql);
    const inputs = inputsOf(tree, fieldAt);
    const isSafe = canBeTried(tree) && !(this.#setting.isCareful && mayFail(tree));
    if (isSafe) {
      for (const check of checks) this.check(input, label, check);
      return { rows: input, sql, type, inputs };
    }

    // Kept, so that every later statement sees the same values.
    const { table, count } = await numberedItems(this.session, input.sql, input.columns.length);
    const results = await evaluateByBisection(this.session, table, count, sql, false);
    const value = `_silt_value_${this.#calculations}`;
    const error = `_silt_error_${this.#calculations++}`;
    const joined = `SELECT r.* EXCLUDE (${ITEM_NUMBER}), v._silt_value AS ${value}, v._silt_error AS ${error}
      FROM ${table} r JOIN ${results} v USING (${ITEM_NUMBER}) ORDER BY r.${ITEM_NUMBER}`;
    const rows = {
      columns: input.columns,
      sql: `FROM ${await materializeRows(this.session, joined, input.columns.length)}`,
    };
    this.check(rows, label, { when: `${error} IS NOT NULL`, value: inputs, code: 'calculation_failed', reason: error });
    for (const check of checks) this.check({ ...rows, sql: `${rows.sql} WHERE ${error} IS NULL` }, label, check);
    return { rows, sql: value, type, inputs };
  }

  /** An aggregate. A row for which one of its arguments fails is left out of it. */
  async measure(rows: Rows, name: string, expression: string): Promise<Measure> {
    const label = { part: 'measures', name };
    const tree = await this.#tree(label, expression);
    const fieldAt = this.#fieldsOf(rows, label, tree, false);
    const { sqls, checks } = await this.#bind(rows, label, fieldAt, (rewriter, base) => {
      const place = { ...base, catches: false, catchesInAggregates: !this.#setting.isCareful };
      const aggregates: SqlNode[] = [];
      const setApart = (call: SqlNode): SqlNode => ({
        ...rewriter.fragments.node(`${AGGREGATES}.a${aggregates.push(call) - 1}`),
        alias: call.alias,
      });
      const around = rewriter.rewrite(tree, 'value', { ...place, findings: [], aggregate: setApart });
      const whole = rewriter.rewrite(tree, 'value', place);
      return aggregates.length > 0 && canBeTried(around) ? [whole, around, ...aggregates] : [whole];
    });
    for (const check of checks) this.check(rows, label, check);
    const [sql = '', around = `${AGGREGATES}.a0`, ...aggregates] = sqls;
    const type = await this.#typeOf(rows, label, expression, sql);
    return { name, sql, type, around, aggregates: aggregates.length > 0 ? aggregates : [sql] };
  }

  check(rows: Rows, { part, name }: Label, test: Test): void {
    this.#checks.push({ ...test, rows, part, expression: name ?? part });
  }

  /** The checks since the last call. */
  takeChecks(): Check[] {
    return this.#checks.splice(0);
  }

  /** For checks that are known to find nothing. */
  skipChecks(part: string): void {
    this.#checks = this.#checks.filter((check) => check.part !== part);
  }

  /** For rows whose problems are recorded elsewhere, or were when they were new. */
  async unchecked<T>(action: () => Promise<T>): Promise<T> {
    const before = this.#checks;
    this.#checks = [];
    const result = await action();
    this.#checks = before;
    return result;
  }

  /** Reports a finding about this table. */
  notify(finding: Finding): void {
    const { table, report } = this.#setting;
    report.notify({ ...finding, table });
  }

  error(problem: string): DefinitionError {
    return new DefinitionError(this.#setting.table, problem);
  }

  async #tree(label: Label, expression: string): Promise<SqlNode> {
    const tree = await this.#blaming(label, expression, () => expressionTree(this.session, expression));
    await loadFunctions(this.session, functionsIn(tree));
    if (seesOnlyItsBatch(tree)) this.remark(label, OVER_A_BATCH);
    return tree;
  }

  #fieldsOf(rows: Rows, label: Label, tree: SqlNode, absentIsNull: boolean): FieldAt {
    const fields = new Map<string, Field | undefined>();
    for (const names of freeReferences(tree).map(namesOf)) {
      const name = names[0] as string;
      // Left to DuckDB, a missing `user` would be taken for a function.
      const whole = names.join('.');
      const missing = (): Field | undefined =>
        absentIsNull ? this.findOrRemark(rows, label, whole) : this.require(rows, label, whole);
      fields.set(name, this.find(rows, label, name) ?? missing() ?? absentField(name, 'string'));
    }
    return (node) => {
      const [name, ...qualified] = namesOf(node);
      if (name === undefined) return undefined;
      // A path that is written with dots is no column, and stands for nothing.
      if (qualified.length > 0) return fields.get(name)?.columns.length === 0 ? fields.get(name) : undefined;
      if (!fields.has(name)) fields.set(name, this.find(rows, label, name));
      return fields.get(name);
    };
  }

  async #bind(
    rows: Rows,
    label: Label,
    fieldAt: FieldAt,
    rewrite: (rewriter: Rewriter, place: RewriteContext) => SqlNode[],
  ): Promise<{ sqls: string[]; checks: Test[] }> {
    const { rewriter, nodes, findings } = await this.#learning(rows, label, (read) => {
      const rewriter = new Rewriter();
      const subquery = (query: SqlNode): SqlNode => rewriter.within(query, 'value', hiding(place, aliasesIn(query)));
      const place: RewriteContext = {
        fieldAt,
        read,
        findings: [],
        guards: [],
        catches: true,
        catchesInAggregates: false,
        subquery,
      };
      return { rewriter, nodes: rewrite(rewriter, place), findings: place.findings };
    });
    const { fragments } = rewriter;
    const sqls: string[] = [];
    for (const node of nodes) sqls.push(await fragments.print(this.session, fragments.text(node)));
    const checks: Test[] = [];
    for (const finding of merged(findings)) checks.push(await printedTest(this.session, fragments, finding));
    return { sqls, checks };
  }

  /** Runs `action` again for as long as the rows show something that changes how it reads a field. */
  async #learning<T>(rows: Rows, label: Label, action: (read: RewriteContext['read']) => T): Promise<T> {
    const { binding, keepsText } = this.#setting;
    for (;;) {
      const readings: { field: Field; use: Use; reading: FieldCast }[] = [];
      const result = action((field, use) => {
        const reading = readField(field, use, binding.facts, keepsText);
        readings.push({ field, use, reading });
        return reading;
      });
      const probes = readings.flatMap(({ reading }) => reading.probes);
      if (await learn(this.session, rows.sql, probes, binding.facts)) continue;
      for (const { field, use, reading } of readings.filter((found) => found.field.columns.length > 0)) {
        binding.recordChoice(`${shown(label)}/${field.id}/${use}`, reading.signature, `"${field.name}"`);
        if (field.held.size > 1 || (field.held.has('text') && reading.type !== 'string'))
          binding.noteMixedField(`"${field.name}"`);
      }
      return result;
    }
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

function shown({ part, name }: Label): string {
  return name === undefined ? part : `${part} "${name}"`;
}

function namesIn({ columns }: Pick<Rows, 'columns'>): string[] {
  return columns.filter((column) => !isSibling(column)).map(({ name }) => name);
}

function absentField(name: string, type: string): Field {
  return fieldOfMembers(name, computedPath(name), [{ sql: `NULL::${sqlType(type)}`, type }]);
}

/** A whole field under a new name. */
function passedOn({ members }: Field, name: string, names: NameRegister): ProjectedColumn[] {
  return members.map((member, index) => {
    const { type, sql } = castForDelta(member.sql, sqlType(member.type));
    const columnName = index === 0 ? cleanName(name) : names.claim(siblingName(cleanName(name), type));
    return { column: dataColumn(columnName, type, computedPath(name), index > 0), sql };
  });
}

export function oneLine(message: string): string {
  return message.replace(/\s*\n\s*/g, ' ').replace(/(?<![.?])!?$/, '.');
}
