import { SiltError } from '../../errors';
import { type Finding, sentenceOf } from '../../findings/finding';

/** A pipeline asks for something that its data cannot give. Only that table waits; it catches up once this is mended. */
export class DefinitionError extends SiltError {
  readonly finding: Finding;

  constructor(table: string, message: string) {
    const finding: Finding = { code: 'table_failed', table, args: { message } };
    super(sentenceOf(finding));
    this.finding = finding;
  }
}

/** DuckDB's message as one sentence. */
export function oneLine(message: string): string {
  return message.replace(/\s*\n\s*/g, ' ').replace(/(?<![.?])!?$/, '.');
}
