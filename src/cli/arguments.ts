import { InvalidArgumentError } from 'commander';
import { parseTimestamp } from '../schema/timestamps';

export function notEmpty(text: string): string {
  if (text === '') throw new InvalidArgumentError('It is empty.');
  return text;
}

export function positiveInteger(text: string): number {
  if (!/^[1-9]\d{0,14}$/.test(text)) throw new InvalidArgumentError('Give a whole number from 1 up.');
  return Number(text);
}

export function wholeNumber(text: string): number {
  if (!/^\d{1,8}$/.test(text)) throw new InvalidArgumentError('Give a whole number of up to eight digits.');
  return Number(text);
}

export function numberOrTime(text: string): number | Date {
  if (/^\d{1,15}$/.test(text)) return Number(text);
  const micros = parseTimestamp(text.length === 10 ? `${text}T00:00` : text);
  if (micros === undefined) throw new InvalidArgumentError('Give a whole number, or a time such as 2026-01-05T10:00:00Z.');
  return new Date(Math.floor(Number(micros) / 1000));
}
