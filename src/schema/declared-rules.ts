/** Translates a declared JSON Schema into rules for the fast path. */

import {
  BOUNDED,
  CHECKED,
  DECLARED_VALUE,
  NULLABLE,
  ONLY_OBJECT,
  REFUSE,
  REQUIRED,
  SETTLES,
  SKIP,
  TO_NOTHING,
} from '../kernel/codes';
import type { Rule } from '../shape/fast-path/rule';
import type { Conversion } from './conversions';
import { type JsonSchema, NOTES } from './json-schema';
import { conversionCode } from './packed';

export type UnknownFields = 'keep' | 'drop' | 'quarantine';

const OF_AN_OBJECT = ['type', 'properties', 'required', 'additionalProperties'];
const OF_A_CONVERSION = ['type', 'decimal', 'format'];
const OF_A_NUMBER = ['minimum', 'maximum', 'exclusiveMinimum', 'exclusiveMaximum'];
const OF_A_TEXT = ['minLength', 'maxLength'];
/**
 * For each JSON type, the column types for which a successful conversion proves that the validator would accept the
 * value.
 */
const SETTLED_BY: Record<string, RegExp> = {
  integer: /^long/,
  number: /^(double|decimal)/,
  boolean: /^boolean/,
  string: /^(string|decimal|date|timestamp)/,
};

function hasOnly(schema: JsonSchema, keywords: readonly string[]): boolean {
  return Object.keys(schema).every((keyword) => keywords.includes(keyword) || NOTES.test(keyword));
}

function typesOf({ type }: JsonSchema): string[] | undefined {
  return type === undefined ? undefined : [type].flat();
}

/** Whether the fast path can apply the schema: it has only nested objects, and each check concerns a single value. */
export function isReadable(schema: JsonSchema): boolean {
  if (typeof schema !== 'object' || JSON.stringify(schema).includes('"$ref"')) return false;
  if (!schema.properties) return true;
  const isObject = typesOf(schema)?.every((type) => type === 'object' || type === 'null') ?? true;
  const isPlain = hasOnly(schema, OF_AN_OBJECT) && typeof (schema.additionalProperties ?? true) === 'boolean';
  return (
    isObject && isPlain && typesOf(schema)?.join() !== 'null' && Object.values(schema.properties).every(isReadable)
  );
}

export function objectRule(schema: JsonSchema): Rule {
  const flags = (typesOf(schema)?.includes('null') ?? true) ? NULLABLE : 0;
  return { role: ONLY_OBJECT, flags, required: new Set(schema.required).size };
}

export function valueRule(schema: JsonSchema, conversion: Conversion | undefined, validatesNull: () => boolean): Rule {
  const [type = '', ...others] = typesOf(schema)?.filter((other) => other !== 'null') ?? [];
  const isTime = schema.format === undefined || /^date(-time)?$/.test(schema.format);
  const isText = type === 'string' && conversion?.type === 'string';
  const limits = isText ? OF_A_TEXT : type === 'integer' || type === 'number' ? OF_A_NUMBER : [];
  const isBounded = limits.some((keyword) => keyword in schema);
  const isSimple =
    conversion &&
    !conversion.isCustom &&
    others.length === 0 &&
    hasOnly(schema, [...OF_A_CONVERSION, ...limits]) &&
    isTime;
  const isSettled = isSimple && SETTLED_BY[type]?.test(conversion.type);
  const isNumber = isSettled && /^(long|double|decimal)/.test(conversion.type);
  const takesNull = isSettled ? typesOf(schema)?.includes('null') : validatesNull();
  return {
    role: DECLARED_VALUE,
    flags:
      (takesNull ? NULLABLE : 0) | (isSettled ? 0 : CHECKED) | (isBounded ? BOUNDED : 0) | (isNumber ? SETTLES : 0),
    bounds: isBounded ? boundsOf(schema) : undefined,
    conversion: conversion ? conversionCode(conversion.type, true) : TO_NOTHING,
  };
}

/**
 * The range that the kernel accepts by itself. It may be slightly too narrow, since values outside it go to the
 * validator.
 */
function boundsOf(schema: JsonSchema): [number, number] {
  const { minimum, minLength, exclusiveMinimum: above, maximum, maxLength, exclusiveMaximum: below } = schema;
  const margin = (bound: number): number => Math.abs(bound) * 2 * Number.EPSILON + Number.MIN_VALUE;
  const least = [minimum, minLength, above === undefined ? undefined : above + margin(above)];
  const most = [maximum, maxLength, below === undefined ? undefined : below - margin(below)];
  const stated = (bounds: (number | undefined)[]): number[] => bounds.filter((bound) => bound !== undefined);
  return [Math.max(...stated(least)), Math.min(...stated(most))];
}

export function unknownRule(parent: JsonSchema, key: string, unknownFields: UnknownFields): Rule | undefined {
  const isRequired = parent.required?.includes(key);
  if (unknownFields === 'quarantine' || isRequired) return { role: REFUSE };
  if (unknownFields === 'drop') return { role: SKIP };
  return parent.additionalProperties === false ? { role: REFUSE } : undefined;
}

export function asMember(rule: Rule, parent: JsonSchema, key: string): Rule {
  return parent.required?.includes(key) ? { ...rule, flags: (rule.flags ?? 0) | REQUIRED } : rule;
}
