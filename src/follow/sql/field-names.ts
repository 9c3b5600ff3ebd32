import { sqlType } from '../../delta/columns';
import type { Rows } from '../../delta/files/scan';
import type { Finding } from '../../findings/finding';
import type { PipelineFinding, Report } from '../../lake/report';
import { unknownName } from '../../pipeline/unknown-names';
import { isSibling } from '../../schema/columns';
import { foldCase } from '../../schema/names';
import { nearestTo, suggestion } from '../../text';
import type { Binding } from '../binding';
import { caseTwins, type Field, fieldOfMembers, findField } from '../fields/field';
import { pathOfObjectNamed } from '../fields/hidden';
import type { SourceTable } from '../fields/main-family';
import { computedPath, isComputed } from '../projection';
import { DefinitionError } from './definition-error';

/** Where something stands in a table's definition: a key such as `add`, and the name under it. */
export interface Label {
  part: string;
  name?: string;
  /** The key that holds `part`, if that is not at the top of the definition. */
  under?: string;
}

/** What a table's expressions share over one step. */
export interface ExpressionOptions {
  table: string;
  /** The keys that lead to the table's definition in the pipeline. */
  configPath: readonly string[];
  /** In a trial run, a missing column is reported and stops nothing. */
  isTrial: boolean;
  optional: Record<string, string>;
  /** With `bronze.allText`, text is never taken for times unasked. */
  keepsText: boolean;
  /** A statement has failed, so the step runs again in the slower way that finds the failing rows. */
  isolateFailingRows: boolean;
  binding: Binding;
  report: Report;
  /** The whole source table, whose statistics tell which of a field's types is the commonest. */
  source?: SourceTable;
  /** In a table of one kind: the type of a field that only other kinds have. Its name is no mistake. */
  typeInOtherKinds?(name: string): string | undefined;
}

type Columns = Pick<Rows, 'columns'>;

const NOT_YET = 'If records may lack it for a while, list it under "optional".';

/** Finds the fields that the names in a table's definition mean, and reports the names that mean nothing. */
export class FieldNames {
  readonly binding: Binding;
  protected readonly options: ExpressionOptions;

  constructor(options: ExpressionOptions) {
    this.binding = options.binding;
    this.options = options;
  }

  /** The field that a name means. An optional one that no record has had is null. */
  find(rows: Columns, label: Label, name: string): Field | undefined {
    const field = findField(rows.columns, name);
    if (!field) return this.#optionalField(rows, label, name);
    if (!isComputed(field.id))
      this.binding.recordChoice(`${shown(label)}/${name}`, `the field ${field.id}`, `"${name}"`);
    this.reportTwins(rows, label, field, name);
    return field;
  }

  /** For a name whose absence stops nothing, and must not go unseen. */
  findOrReport(rows: Columns, label: Label, name: string): Field | undefined {
    const field = this.find(rows, label, name);
    // Those objects become problems once the field has a column, and only a rebuild can find them then.
    if (!field?.columns.length && pathOfObjectNamed(name, rows.columns) !== undefined)
      this.binding.recordChoice(`${shown(label)}/${name}`, 'an object', `"${name}"`);
    if (!field && !this.isInOtherKinds(name)) this.addPipelineFinding(label, unknownName([], name, namesIn(rows)));
    return field;
  }

  /** A name that may be missing for now, since it is optional or only other kinds have it, is a field of nulls. */
  findAbsent(rows: Columns, label: Label, name: string): Field | undefined {
    const type = this.options.typeInOtherKinds?.(name);
    return this.#optionalField(rows, label, name) ?? (type === undefined ? undefined : absentField(name, type));
  }

  /** For a name without which the table cannot go on. */
  require(rows: Columns, label: Label, name: string): Field {
    const { isTrial } = this.options;
    const field =
      (isTrial ? this.findOrReport(rows, label, name) : this.find(rows, label, name)) ??
      this.findAbsent(rows, label, name);
    if (field || isTrial) return field ?? absentField(name, 'string');
    throw this.error(
      `${shown(label)} names the column "${name}", which its input lacks. ${suggestion(name, namesIn(rows))} ${NOT_YET}`,
    );
  }

  isInOtherKinds(name: string): boolean {
    return this.options.typeInOtherKinds?.(name) !== undefined;
  }

  /** Reports the fields that a name leaves out because they differ from it only by case. */
  reportTwins(rows: Columns, label: Label, field: Field, name: string): void {
    const twins = caseTwins(rows.columns, field, name);
    if (twins.length === 0) return;
    this.notify({ code: 'fields_differ_by_case', args: { name, usedIn: shown(label), others: twins } });
    this.binding.noteMixedField(`"${name}"`);
  }

  addPipelineFinding({ under, part, name }: Label, finding: Omit<PipelineFinding, 'configPath'>): void {
    const keys = [under, part, name].filter((key) => key !== undefined);
    this.options.report.addPipelineFinding({ ...finding, configPath: [...this.options.configPath, ...keys] });
  }

  /** Reports a finding about this table. */
  notify(finding: Finding): void {
    this.options.report.notify({ ...finding, table: this.options.table });
  }

  error(message: string): DefinitionError {
    return new DefinitionError(this.options.table, message);
  }

  #optionalField(rows: Columns, label: Label, name: string): Field | undefined {
    const type = Object.entries(this.options.optional).find(([other]) => foldCase(other) === foldCase(name))?.[1];
    if (type === undefined) return undefined;
    if (this.options.isTrial) {
      const args = { name, suggestion: nearestTo(name, namesIn(rows)) };
      this.addPipelineFinding(label, { name, finding: { code: 'optional_field_absent', args }, isMistake: false });
    }
    return absentField(name, type);
  }
}

/** A label as messages and the table's binding spell it: `add "total"`. */
export function shown({ part, name }: Label): string {
  return name === undefined ? part : `${part} "${name}"`;
}

export function absentField(name: string, type: string): Field {
  return fieldOfMembers(name, computedPath(name), [{ sql: `NULL::${sqlType(type)}`, type }]);
}

function namesIn({ columns }: Columns): string[] {
  return columns.filter((column) => !isSibling(column)).map(({ name }) => name);
}
