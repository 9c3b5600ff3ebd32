/** Exact arithmetic on the text of numbers, to decide which column type holds one without rounding. */

/** A number as `digits` times ten to the `exponent`, with no zeros at either end of `digits`. Zero has no digits. */
export interface DecimalParts {
  negative: boolean;
  digits: string;
  exponent: number;
}

const [SMALLEST_LONG, LARGEST_LONG] = [-(2n ** 63n), 2n ** 63n - 1n];
/** Seventeen digits identify any double, so a number with more was not a double for its sender. */
const DOUBLE_DIGITS = 17;

export function decimalParts(text: string): DecimalParts | undefined {
  const [matched, sign, whole = '', fraction = '', power = '0'] =
    /^([+-]?)(\d*)(?:\.(\d*))?(?:[eE]([+-]?\d+))?$/.exec(text) ?? [];
  if (!matched || whole + fraction === '') return undefined;
  const padded = (whole + fraction).replace(/^0+/, '');
  let length = padded.length;
  while (padded[length - 1] === '0') length--;
  const exponent = length === 0 ? 0 : Number(power) - fraction.length + padded.length - length;
  return { negative: sign === '-', digits: padded.slice(0, length), exponent };
}

/** The number times ten to the `scale`, if that is whole and has at most `precision` digits. */
export function unscaled(
  { negative, digits, exponent }: DecimalParts,
  precision: number,
  scale: number,
): bigint | undefined {
  if (digits === '') return 0n;
  const zeros = exponent + scale;
  if (zeros < 0 || digits.length + zeros > precision) return undefined;
  return BigInt(`${negative ? '-' : ''}${digits}${'0'.repeat(zeros)}`);
}

export function asLong(parts: DecimalParts): bigint | undefined {
  const value = unscaled(parts, 19, 0);
  return value !== undefined && value >= SMALLEST_LONG && value <= LARGEST_LONG ? value : undefined;
}

/**
 * A number in the narrowest type that holds it: a bigint for a long, a number for a double, otherwise the text itself.
 */
export function narrowest(text: string): bigint | number | string {
  const parts = decimalParts(text) as DecimalParts;
  const long = asLong(parts);
  if (!/[.eE]/.test(text)) return long ?? text;
  const double = Number(text);
  const printsAlike = decimalParts(String(double))?.digits === parts.digits;
  // 1.5e18 was a double for its sender; 9007199254740993.0 cannot have been.
  if (long !== undefined && (Number.isSafeInteger(double) || !printsAlike)) return long;
  return printsAlike || roundTrips(double, parts) ? double : text;
}

/**
 * Whether printing the double to the same number of digits gives that number. For example, C prints 0.1 as
 * 0.10000000000000001.
 */
function roundTrips(double: number, { digits, exponent }: DecimalParts): boolean {
  if (digits.length > DOUBLE_DIGITS) return false;
  const printed = decimalParts(double.toPrecision(digits.length));
  if (printed?.digits === digits && printed.exponent === exponent) return true;
  // Halfway between two such numbers, JavaScript prints the larger and C the even one.
  return /[02468]$/.test(digits) && decimalParts(double.toPrecision(100))?.digits === `${digits}5`;
}

export function exactDouble(long: bigint): number | undefined {
  const double = Number(long);
  return BigInt(double) === long ? double : undefined;
}
