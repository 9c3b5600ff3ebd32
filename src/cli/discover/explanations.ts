import type { BronzeDefinition } from '../../pipeline/definition';
import { ExampleNames } from '../../shape/records/examples';

// What `silt init` tells the user about each choice in its draft: what the choice does, and what the alternative is.

export function aboutRecords({ records, keep = {} }: BronzeDefinition): string {
  const paths = Object.values(keep);
  const kept = paths.length > 0 ? ` "keep" adds to each row what stands beside them: ${listed(paths)}.` : '';
  return [
    `Each item of "${records}" is a row, since the document is an envelope around them.${kept}`,
    'An envelope with no items gives no row, and a run names any new field beside them, to be added to "keep".',
    'For a row for each whole document, remove "records" and "keep", and "explode" the list in silver.',
  ].join(' ');
}

/** `path` is given where the list could be the pipeline's `records`. */
export function aboutExplode(column: string, path: string | undefined, others: readonly string[]): string[] {
  const explanations = [
    `Silver has a row for each item of "${column}", with the fields around it; a record with no items stays, once. To keep the list as JSON in one row, remove "explode".`,
  ];
  if (path !== undefined) {
    explanations.push(
      `If only the items matter, use "records": "${path}" in bronze instead. That leaves out the fields around them, and documents with no items.`,
    );
  }
  if (others.length > 0) {
    explanations.push(
      `Other lists stay JSON text, since exploding two gives a row for every pair of items: ${listed(others)}. Any of them can take the place of "${column}".`,
    );
  }
  return explanations;
}

export function aboutPivots(paths: readonly string[]): string {
  return `The names in ${listed(paths)} become columns. To keep such a list as JSON, remove it from "pivot".`;
}

export function aboutTimes(columns: readonly string[]): string {
  return `Silver adds times beside the fields that seem to hold them: ${listed(columns)}. Remove from "add" any that is no time.`;
}

export const ABOUT_PLAIN = 'Each record is one row: there is no envelope to open and no list of objects to explode.';
export const ABOUT_SCHEMA =
  'A record that does not fit the declared types goes to quarantine. Without --schema, any type is stored.';

function listed(names: readonly string[]): string {
  const examples = new ExampleNames();
  for (const name of names) examples.add(name);
  return String(examples);
}
