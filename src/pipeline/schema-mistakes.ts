import type { ErrorObject } from 'ajv';
import { shortened, suggestion } from '../text';
import { validate } from './validate';

/** Validates a pipeline file against `pipeline.schema.json`. Returns a line for each mistake, with its location. */
export function schemaMistakes(content: unknown): string[] {
  if (validate(content)) return [];
  const errors = (validate.errors ?? []).filter(({ keyword }) => keyword !== 'if' && keyword !== 'propertyNames');
  return [...new Set(errors.map((error) => `${locationOf(error)}: ${describe(error)}`))];
}

function locationOf({ instancePath }: ErrorObject): string {
  const keys = instancePath.split('/').slice(1);
  return keys.length === 0
    ? 'at the top'
    : `at ${keys.map((key) => key.replaceAll('~1', '/').replaceAll('~0', '~')).join('.')}`;
}

function describe({ keyword, params, parentSchema, data, message }: ErrorObject): string {
  const value = shortened(JSON.stringify(data), 60);
  switch (keyword) {
    case 'additionalProperties': {
      const known = Object.keys(parentSchema?.properties ?? {}).filter((key) => key !== '$schema');
      return `"${params.additionalProperty}" is not known here. ${suggestion(params.additionalProperty, known)}`;
    }
    case 'required':
      return `"${params.missingProperty}" is missing.${params.missingProperty === 'version' ? ' Add "version": 1.' : ''}`;
    case 'dependencies':
      return `"${params.property}" needs "${params.missingProperty}" beside it.`;
    case 'enum': {
      const allowed = params.allowedValues as unknown[];
      const remedy =
        typeof allowed[0] === 'string' ? suggestion(String(data), allowed as string[]) : `Use ${allowed.join(' or ')}.`;
      return `${value} is not valid here. ${remedy}`;
    }
    default:
      // The value is not shown. Someone may have pasted a secret where the name of its app setting belongs.
      if (String(parentSchema?.title).includes('app setting')) return `this must be ${parentSchema?.title}.`;
      return parentSchema?.title && keyword !== 'type'
        ? `${value} must be ${parentSchema.title}.`
        : `${value} ${message}.`;
  }
}
