import type { ValidateFunction } from 'ajv';

/** `pipeline.schema.json`, compiled by ajv during the build so that no start-up pays for it. */
export const validate: ValidateFunction;
