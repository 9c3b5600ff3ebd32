// A run's record holds each finding twice: as a line of a text field, which alerts and earlier releases read, and as
// data in `findings`. Status shows the line, and takes the table and the remedy from the data.
import { type Finding, isKnownCode } from '../findings/finding';
import { withoutSecrets } from '../storage/account';

export interface RecordedFinding {
  /** A string, since another release may have recorded a code that this one does not know. */
  code: string;
  table?: string;
  args: object;
  /** The finding's sentence, exactly as it is stored beside it. */
  text: string;
}

/** As JSON. A string property of the Table service holds 64 KiB of UTF-16, which is about twice this. */
const MOST_CHARACTERS = 16_000;

/** Masks secrets, and leaves out the findings that do not fit a record. Undefined if none is left. */
export function recordFindings(findings: readonly (Finding & { text: string })[]): RecordedFinding[] | undefined {
  const recorded: RecordedFinding[] = [];
  let length = 0;
  for (const finding of findings) {
    const json = JSON.stringify(finding, (_, value) => (typeof value === 'string' ? withoutSecrets(value) : value));
    if (length + json.length > MOST_CHARACTERS) continue;
    length += json.length + 1;
    recorded.push(JSON.parse(json));
  }
  return recorded.length > 0 ? recorded : undefined;
}

/** A stored sentence, with as much of its finding as this release can read. */
export interface RecordedLine {
  text: string;
  table?: string;
  /** Absent if only the text was stored, or if the code is unknown. */
  finding?: Finding;
}

export function withFinding(text: string, findings: readonly RecordedFinding[] = []): RecordedLine {
  const recorded = findings.find((candidate) => candidate.text === text);
  if (!recorded) return { text };
  const { code, table, args } = recorded;
  return { text, table, finding: isKnownCode(code) ? ({ code, table, args } as Finding) : undefined };
}
