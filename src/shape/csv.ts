/** How much of a file's start is looked at. */
export const CSV_VIEW = 1 << 16;

const DELIMITERS = [',', ';', '\t', '|'];
const STARTS_AS_JSON = /^[\s\p{Cc}]*[[{]/u;

/**
 * The reason to reject a file whose first bytes (UTF-8) look like CSV or TSV. A `.csv` file that holds JSON is
 * accepted.
 */
export function csvReason(start: Buffer, name: string): string | undefined {
  const text = start.toString('utf8', 0, CSV_VIEW).trim();
  if (text === '' || STARTS_AS_JSON.test(text)) return undefined;
  const lines = text.split(/[\r\n]+/);
  if (isJson(lines[0] as string)) return undefined;
  // A bad first line must not cost the records after it.
  if (lines.some((line) => STARTS_AS_JSON.test(line) && isJson(line))) return undefined;

  const delimiter = delimiterOf(text);
  const isNamed = /\.(csv|tsv)(\.gz)?$/i.test(name);
  const hasBrackets = lines.some((line) => STARTS_AS_JSON.test(line));
  if (!isNamed && (delimiter === undefined || hasBrackets)) return undefined;
  const kind = delimiter === '\t' ? 'TSV (CSV with tabs)' : 'CSV';
  return `It looks like ${kind}, and Silt reads only JSON. Export it as JSON Lines, or convert it, as with DuckDB's COPY (FROM 'in.csv') TO 'out.jsonl'.`;
}

/**
 * The delimiter that cuts most lines into the same number of cells. Most is enough: a title may stand above the header.
 */
function delimiterOf(text: string): string | undefined {
  // Other control characters mean a binary file.
  if (/[^\P{Cc}\t\r\n]/u.test(text)) return undefined;
  const lines = text.replace(/"[^"]*"/g, '').split(/[\r\n]+/);
  return DELIMITERS.find((delimiter) => {
    const widths = new Map<number, number>();
    for (const line of lines) {
      const width = line.split(delimiter).length;
      widths.set(width, (widths.get(width) ?? 0) + 1);
    }
    return [...widths].some(([width, count]) => width > 1 && count > 1 && count > lines.length / 2);
  });
}

function isJson(line: string): boolean {
  try {
    JSON.parse(line);
    return true;
  } catch {
    return false;
  }
}
