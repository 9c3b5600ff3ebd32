/** Translates a declared JSON Schema into rules for the fast path. */

import {
  BOUNDED,
  CHECKED,
  DECLARED_VALUE,
  NULLABLE,
  ONLY_OBJECT,
  PRECONVERTS,
  REFUSE,
  REQUIRED,
  SKIP,
  TO_NOTHING,
} from '../kernel/codes';
import type { PathRule } from '../shape/fast-path/rule';
import type { Conversion } from './conversions';
import { ANNOTATION_KEYWORDS, type JsonSchema } from './json-schema';
import { conversionCode } from './packed';

export type UnknownFields = 'keep' | 'drop' | 'quarantine';

const OBJECT_KEYWORDS = ['type', 'properties', 'required', 'additionalProperties'];
const CONVERSION_KEYWORDS = ['type', 'decimal', 'format'];
const NUMBER_KEYWORDS = ['minimum', 'maximum', 'exclusiveMinimum', 'exclusiveMaximum'];
const TEXT_KEYWORDS = ['minLength', 'maxLength'];
/**
 * For each JSON type, the column types for which a successful conversion proves that the validator would accept the
 * value.
 */
const PROVEN_BY_CONVERSION: Record<string, RegExp> = {
  integer: /^long/,
  number: /^(double|decimal)/,
  boolean: /^boolean/,
  string: /^(string|decimal|date|timestamp)/,
};

function hasOnly(schema: JsonSchema, keywords: readonly string[]): boolean {
  return Object.keys(schema).every((keyword) => keywords.includes(keyword) || ANNOTATION_KEYWORDS.test(keyword));
}

function typesOf({ type }: JsonSchema): string[] | undefined {
  return type === undefined ? undefined : [type].flat();
}

/** Whether the fast path can apply the schema: it has only nested objects, and each check concerns a single value. */
export function fitsFastPath(schema: JsonSchema): boolean {
  if (typeof schema !== 'object' || JSON.stringify(schema).includes('"$ref"')) return false;
  if (!schema.properties) return true;
  const isObject = typesOf(schema)?.every((type) => type === 'object' || type === 'null') ?? true;
  const isPlain = hasOnly(schema, OBJECT_KEYWORDS) && typeof (schema.additionalProperties ?? true) === 'boolean';
  return (
    isObject && isPlain && typesOf(schema)?.join() !== 'null' && Object.values(schema.properties).every(fitsFastPath)
  );
}

export function objectRule(schema: JsonSchema): PathRule {
  const flags = (typesOf(schema)?.includes('null') ?? true) ? NULLABLE : 0;
  return { role: ONLY_OBJECT, flags, required: new Set(schema.required).size };
}

export function valueRule(
  schema: JsonSchema,
  conversion: Conversion | undefined,
  validatesNull: () => boolean,
): PathRule {
  const [type = '', ...others] = typesOf(schema)?.filter((other) => other !== 'null') ?? [];
  const isTime = schema.format === undefined || /^date(-time)?$/.test(schema.format);
  const isText = type === 'string' && conversion?.type === 'string';
  const limits = isText ? TEXT_KEYWORDS : type === 'integer' || type === 'number' ? NUMBER_KEYWORDS : [];
  const isBounded = limits.some((keyword) => keyword in schema);
  const isSimple =
    conversion &&
    !conversion.isCustom &&
    others.length === 0 &&
    hasOnly(schema, [...CONVERSION_KEYWORDS, ...limits]) &&
    isTime;
  const isProven = isSimple && PROVEN_BY_CONVERSION[type]?.test(conversion.type);
  const isNumber = isProven && /^(long|double|decimal)/.test(conversion.type);
  const takesNull = isProven ? typesOf(schema)?.includes('null') : validatesNull();
  return {
    role: DECLARED_VALUE,
    flags:
      (takesNull ? NULLABLE : 0) | (isProven ? 0 : CHECKED) | (isBounded ? BOUNDED : 0) | (isNumber ? PRECONVERTS : 0),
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

export function unknownRule(parent: JsonSchema, key: string, unknownFields: UnknownFields): PathRule | undefined {
  const isRequired = parent.required?.includes(key);
  if (unknownFields === 'quarantine' || isRequired) return { role: REFUSE };
  if (unknownFields === 'drop') return { role: SKIP };
  return parent.additionalProperties === false ? { role: REFUSE } : undefined;
}

export function asMember(rule: PathRule, parent: JsonSchema, key: string): PathRule {
  return parent.required?.includes(key) ? { ...rule, flags: (rule.flags ?? 0) | REQUIRED } : rule;
}
