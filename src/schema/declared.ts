import type { ErrorObject, ValidateFunction } from 'ajv';
import { Rejection } from '../errors';
import type { PathRule } from '../shape/fast-path/rule';
import {
  checkDepth,
  ExactNumber,
  isObject,
  type Json,
  type JsonObject,
  parseJson,
  stringifyJson,
  TypedText,
} from '../shape/json/values';
import { ArrayText, Flattener, type Leaf, type Naming } from '../shape/records/flatten';
import { childPath, pathOfKeys } from '../shape/records/paths';
import { shortened } from '../text';
import type { DeclaredType } from './bind';
import type { Conversion } from './conversions';
import { asMember, fitsFastPath, objectRule, type UnknownFields, unknownRule, valueRule } from './declared-rules';
import { compileValidator, type JsonSchema, outlineOf, type SchemaOutline, withoutReferences } from './json-schema';
import { asText } from './types';

/** A pipeline's JSON Schema: it gives columns their types, and turns away records that break it. */
export class DeclaredSchema {
  /** By path. */
  readonly types = new Map<string, DeclaredType>();
  /** By the path that an exploded list's items have. */
  readonly itemTypes = new Map<string, Conversion>();
  /** Whether the fast path can apply this schema. */
  readonly fitsFastPath: boolean;
  readonly #schema: JsonSchema;
  readonly #compile: (part: JsonSchema) => ValidateFunction;
  readonly #valueRules = new Map<JsonSchema, PathRule>();
  readonly #outline: SchemaOutline;
  readonly #validate: ValidateFunction;
  readonly #unknownFields: UnknownFields;
  readonly #naming: Naming;

  constructor(schema: JsonSchema, unknownFields: UnknownFields, naming: Naming) {
    const { validate, compile } = compileValidator(schema);
    this.#validate = validate;
    this.#compile = compile;
    this.#schema = withoutReferences(schema);
    this.fitsFastPath = this.#schema.properties !== undefined && fitsFastPath(this.#schema);
    this.#outline = outlineOf(schema);
    this.#unknownFields = unknownFields;
    this.#naming = naming;
    const flattener = new Flattener(naming);
    const declare = ({ conversion, properties, items }: SchemaOutline, keys: string[]): void => {
      const { path, name } = flattener.nodeAt(keys);
      if (items) this.#declareItems(items, `${path}[]`);
      if (conversion && keys.length > 0) this.types.set(path, { name, ...conversion });
      else for (const [key, inner] of properties ?? []) declare(inner, [...keys, key]);
    };
    declare(this.#outline, []);
  }

  #declareItems({ conversion, properties, items }: SchemaOutline, path: string): void {
    if (conversion) this.itemTypes.set(path, conversion);
    if (items) this.#declareItems(items, `${path}[]`);
    for (const [key, inner] of properties ?? []) this.#declareItems(inner, childPath(path, key));
  }

  /** What `check` does at one path, as a rule for the fast path. Undefined where the schema says nothing. */
  ruleAt(keys: readonly string[]): PathRule | undefined {
    let [parent, schema, outline] = [this.#schema, this.#schema, this.#outline];
    for (const [depth, key] of keys.entries()) {
      const inner = outline.properties?.get(key);
      if (!inner) {
        const isUnknown = depth === keys.length - 1 && !this.#isAddedBySilt(keys);
        return isUnknown ? unknownRule(schema, key, this.#unknownFields) : undefined;
      }
      [parent, schema, outline] = [schema, schema.properties?.[key] as JsonSchema, inner];
    }
    const rule = schema.properties ? objectRule(schema) : this.#valueRule(schema, outline);
    return keys.length === 0 ? rule : asMember(rule, parent, keys.at(-1) as string);
  }

  #valueRule(schema: JsonSchema, outline: SchemaOutline): PathRule {
    const known = this.#valueRules.get(schema);
    if (known) return known;
    let validate: ValidateFunction | undefined;
    const isValid = (value: Json): boolean => {
      validate ??= this.#compile(schema);
      try {
        return validate(this.#converted(value, outline, ['']));
      } catch (error) {
        if (error instanceof Rejection) return false;
        throw error;
      }
    };
    const accepts = (leaf: Leaf): boolean => isValid(leaf instanceof ArrayText ? parseJson(leaf.text) : leaf);
    const rule = { ...valueRule(schema, outline.conversion, () => isValid(null)), accepts };
    this.#valueRules.set(schema, rule);
    return rule;
  }

  /** The record to store. Throws if it breaks the schema. */
  check(record: JsonObject): JsonObject {
    if (!this.#validate(this.#converted(record, this.#outline, [])))
      throw new Rejection(reasonOf(this.#validate.errors?.[0]));
    return this.#unknownFields === 'drop' ? this.#withoutUnknown(record, this.#outline, []) : record;
  }

  /** A value as the validator should see it: "12" is the number 12 where the schema asks for a number. */
  #converted(value: Json, outline: SchemaOutline | undefined, keys: string[]): unknown {
    if (value === null) return null;
    const { conversion, jsonType } = outline ?? {};
    if (Array.isArray(value) || isObject(value)) {
      checkDepth(keys.length);
      if (conversion && jsonType !== 'array') throw misfit(keys, value, conversion.expected);
      if (Array.isArray(value))
        return value.map((item, index) => this.#converted(item, outline?.items, [...keys, String(index)]));
      return Object.fromEntries(
        this.#members(value, outline, keys).map((key) => [
          key,
          this.#converted(value[key] as Json, outline?.properties?.get(key), [...keys, key]),
        ]),
      );
    }
    if (conversion && jsonType !== 'array') {
      const cell = conversion.convert(value);
      if (cell === undefined) throw misfit(keys, value, conversion.expected);
      if (jsonType === 'boolean') return cell;
      if (jsonType === 'string') return asText(value);
      if (jsonType) return Number(asText(value));
    }
    if (value instanceof TypedText) return value.text;
    return value instanceof ExactNumber ? Number(value.text) : value;
  }

  /** The keys that the validator is to see. */
  #members(object: JsonObject, outline: SchemaOutline | undefined, keys: readonly string[]): string[] {
    const known = outline?.properties;
    return Object.keys(object).filter((key) => {
      if (!known || known.has(key)) return true;
      if (this.#isAddedBySilt([...keys, key])) return false;
      if (this.#unknownFields === 'quarantine')
        throw new Rejection(`${[...keys, key].join('.')} is not in the schema.`);
      return this.#unknownFields === 'keep';
    });
  }

  #withoutUnknown(object: JsonObject, { properties }: SchemaOutline, keys: readonly string[]): JsonObject {
    if (!properties) return object;
    return Object.fromEntries(
      Object.entries(object).flatMap(([key, value]) => {
        const outline = properties.get(key);
        if (!outline) return this.#isAddedBySilt([...keys, key]) ? [[key, value]] : [];
        return [[key, isObject(value) ? this.#withoutUnknown(value, outline, [...keys, key]) : value]];
      }),
    );
  }

  /** Whether the path is a kept field or a pivot's leftover list. The schema need not list those. */
  #isAddedBySilt(keys: readonly string[]): boolean {
    return this.#naming.names.has(pathOfKeys(keys));
  }
}

function misfit(keys: readonly string[], value: Json, expected: string): Rejection {
  return new Rejection(`${keys.join('.')} must be ${expected}, and is ${shortened(stringifyJson(value), 80)}.`);
}

function reasonOf(error: ErrorObject | undefined): string {
  const path = error?.instancePath.slice(1).replaceAll('/', '.') || 'The record';
  const extra = error?.params.additionalProperty ?? error?.params.allowedValues;
  return `${path} ${error?.message}${extra === undefined ? '' : `: ${shortened(String(extra), 200)}`}.`;
}
