/** Type inference and conversion for packed values, which are still in the kernel's memory. */

import {
  DECLARED,
  TO_BOOLEAN,
  TO_DATE,
  TO_DECIMAL,
  TO_DOUBLE,
  TO_LONG,
  TO_NOTHING,
  TO_STRING,
  TO_TIMESTAMP,
} from '../kernel/codes';
import type { PackedValues } from '../kernel/values';
import type { InferredType } from './types';

/** In the order of inference: the first that takes every value is the column's type. */
const CONVERSIONS: Record<string, number> = {
  boolean: TO_BOOLEAN,
  long: TO_LONG,
  double: TO_DOUBLE,
  timestamp: TO_TIMESTAMP,
  string: TO_STRING,
};

/** The kernel's code for a column's type. Only a declared date is made from plain text. */
export function conversionCode(type: string, isDeclared: boolean): number {
  const [, precision, scale] = /^decimal\((\d+),(\d+)\)$/.exec(type) ?? [];
  const plain = type === 'date' && isDeclared ? TO_DATE : (CONVERSIONS[type] ?? TO_NOTHING);
  const code = precision ? TO_DECIMAL + 64 * Number(scale) + 4096 * Number(precision) : plain;
  return isDeclared ? code + DECLARED : code;
}

/** What `inferType` would return, if one type fits all the values. Otherwise undefined. */
export function uniformType(values: PackedValues, keepsText: boolean): InferredType | undefined {
  const types = Object.keys(CONVERSIONS).filter((type) => !keepsText || type !== 'timestamp');
  return types.find((type) => values.allFit(CONVERSIONS[type] as number)) as InferredType | undefined;
}
