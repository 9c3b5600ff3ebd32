/** Compiles a pipeline's JSON Schema with Ajv, and resolves its references to find the type of each path. */

import Ajv, { type ValidateFunction } from 'ajv';
import Ajv2019 from 'ajv/dist/2019';
import Ajv2020 from 'ajv/dist/2020';
import addFormats from 'ajv-formats';
import { messageOf, UsageError } from '../errors';
import { suggestion } from '../text';
import { type Conversion, conversionFor, EPOCH_DIGITS, type TypeKeywords } from './conversions';

export interface JsonSchema extends Omit<TypeKeywords, 'type'> {
  $schema?: string;
  $id?: string;
  $ref?: string;
  $defs?: object;
  definitions?: object;
  type?: string | string[];
  properties?: Record<string, JsonSchema>;
  required?: string[];
  additionalProperties?: boolean | JsonSchema;
  items?: JsonSchema;
  minimum?: number;
  maximum?: number;
  exclusiveMinimum?: number;
  exclusiveMaximum?: number;
  minLength?: number;
  maxLength?: number;
  allOf?: JsonSchema[];
  anyOf?: JsonSchema[];
  oneOf?: JsonSchema[];
}

/** What a schema says about one path in a record, with `$ref` and nullable `anyOf` resolved. */
export interface SchemaOutline {
  jsonType?: string;
  conversion?: Conversion;
  properties?: Map<string, SchemaOutline>;
  items?: SchemaOutline;
}

/** Returns the schema's validator, and `compile` for making validators of sub-schemas that have no `$ref`. */
export function compileValidator({ $schema = '', ...schema }: JsonSchema): {
  validate: ValidateFunction;
  compile(part: JsonSchema): ValidateFunction;
} {
  const Dialect = $schema.includes('2020') ? Ajv2020 : $schema.includes('2019') ? Ajv2019 : Ajv;
  const ajv = new Dialect({
    strictTypes: false,
    strictTuples: false,
    // NaN and the infinities are doubles.
    strictNumbers: false,
    allowUnionTypes: true,
    ownProperties: true,
    multipleOfPrecision: 9,
  });
  addFormats(ajv);
  // The conversions check these formats instead, and accept a time with no zone.
  for (const format of ['date', 'date-time']) ajv.addFormat(format, true);
  const digits = { type: 'integer', minimum: 0, maximum: 38 };
  ajv.addKeyword({ keyword: 'decimal', metaSchema: { type: 'array', items: digits, minItems: 2, maxItems: 2 } });
  ajv.addKeyword({ keyword: 'epoch', metaSchema: { enum: [...Object.keys(EPOCH_DIGITS), 'days'] } });
  for (const keyword of ['timeFormat', 'timeZone']) ajv.addKeyword({ keyword, metaSchema: { type: 'string' } });
  for (const keyword of new Set(['example', ...(JSON.stringify(schema).match(/(?<=")x-[\w-]+(?=":)/g) ?? [])]))
    ajv.addKeyword(keyword);
  try {
    return {
      validate: ajv.compile(schema),
      compile: ({ $id: _, ...part }: JsonSchema) => ajv.compile(part),
    };
  } catch (error) {
    const unknown = /unknown keyword: "(.*)"/.exec(messageOf(error))?.[1];
    const problem = unknown
      ? `"${unknown}" is not known here. ${suggestion(unknown, Object.keys(ajv.RULES.keywords))}`
      : messageOf(error);
    throw new UsageError(`at bronze.schema: ${problem}`);
  }
}

/** Where a schema refers to itself, the outline stops: what lies deeper is validated, and typed by inference. */
export function outlineOf(
  schema: JsonSchema,
  root: JsonSchema = schema,
  open: readonly JsonSchema[] = [],
): SchemaOutline {
  const parts = partsOf(schema, root, new Set());
  if (parts.some((part) => part.properties && open.includes(part)) || open.includes(schema)) return {};
  const merged: JsonSchema = Object.assign({}, ...parts);
  const types = [merged.type ?? []].flat().filter((type) => type !== 'null');
  const jsonType = types.length === 1 ? types[0] : undefined;
  const inner = (child: JsonSchema): SchemaOutline => outlineOf(child, root, [...open, ...parts]);
  const properties = parts.flatMap((part) => Object.entries(part.properties ?? {}));
  return {
    jsonType,
    conversion: conversionFor({ ...merged, type: jsonType }),
    properties: parts.some((part) => part.properties)
      ? new Map(properties.map(([key, child]) => [key, inner(child)]))
      : undefined,
    items: merged.items && !Array.isArray(merged.items) ? inner(merged.items) : undefined,
  };
}

/** The schemas that all apply to a value that is not null. */
function partsOf(schema: JsonSchema | undefined, root: JsonSchema, seen: Set<JsonSchema>): JsonSchema[] {
  if (typeof schema !== 'object' || seen.has(schema)) return [];
  seen.add(schema);
  const choices = (schema.anyOf ?? schema.oneOf ?? []).filter((choice) => choice.type !== 'null');
  const target = targetOf(schema, root);
  return [
    ...[target, ...(schema.allOf ?? []), ...(choices.length === 1 ? choices : [])].flatMap((part) =>
      partsOf(part, root, seen),
    ),
    schema,
  ];
}

function targetOf({ $ref }: JsonSchema, root: JsonSchema): JsonSchema | undefined {
  const steps = $ref?.startsWith('#') ? $ref.split('/').slice(1) : undefined;
  const keyOf = (step: string): string => decodeURIComponent(step).replaceAll('~1', '/').replaceAll('~0', '~');
  const target = steps?.reduce<unknown>((at, step) => (at as Record<string, unknown> | undefined)?.[keyOf(step)], root);
  return target as JsonSchema | undefined;
}

/** Keywords that check nothing. */
export const ANNOTATION_KEYWORDS =
  /^(\$schema|\$id|\$comment|title|description|default|examples?|deprecated|readOnly|writeOnly|x-.*)$/;

/** The same schema with its definitions written where they are used. A reference stays where that could change its meaning. */
export function withoutReferences(root: JsonSchema): JsonSchema {
  const inlined = (schema: JsonSchema, open: readonly JsonSchema[]): JsonSchema => {
    if (typeof schema !== 'object' || Array.isArray(schema)) return schema;
    const isOnlyReference = Object.keys(schema).every(
      (keyword) => keyword === '$ref' || ANNOTATION_KEYWORDS.test(keyword),
    );
    const target = isOnlyReference && schema.$ref?.startsWith('#/') ? targetOf(schema, root) : undefined;
    if (target) return open.includes(target) ? schema : inlined(target, [...open, target]);
    const copy = { ...schema };
    const members = Object.entries(schema.properties ?? {}).map(([key, inner]) => [key, inlined(inner, open)]);
    if (schema.properties) copy.properties = Object.fromEntries(members);
    if (schema.items) copy.items = inlined(schema.items, open);
    for (const keyword of ['allOf', 'anyOf', 'oneOf'] as const) {
      if (schema[keyword]) copy[keyword] = schema[keyword].map((inner) => inlined(inner, open));
    }
    return copy;
  };
  const { $id: _id, $defs, definitions, ...own } = root;
  // An inner id would change what references mean.
  return JSON.stringify([$defs, definitions, own]).includes('"$id"') ? root : inlined(own, []);
}
