import { parseStored } from '../errors';
import type { Finding } from '../findings/finding';
import { describePipelineFinding, type Report } from '../lake/report';
import { Binding } from './binding';

// A table records the mistakes that its last step found in the pipeline, so that `silt status` can show them. Its
// binding lists the current mistakes as sentences, which every version of Silt reads and writes. A second property
// holds the finding behind each sentence.

/** The finding behind each of the binding's sentences, as a JSON object whose keys are those sentences. */
const FINDINGS_PROPERTY = 'silt.mistakeFindings';

export interface StoredMistake {
  /** As it was worded when it was stored: `At silver.drop: "x" has matched nothing so far.` */
  text: string;
  /** Absent if an older Silt stored the mistake. A newer one may have stored a code that is unknown here. */
  finding?: Finding;
}

/** The table property that stores the findings of a report's mistakes. A table without mistakes needs none. */
export function mistakeProperties({ pipelineFindings }: Report): Record<string, string> {
  const mistakes = [...pipelineFindings.values()].filter(({ isMistake }) => isMistake);
  if (mistakes.length === 0) return {};
  const findings = Object.fromEntries(mistakes.map((mistake) => [describePipelineFinding(mistake), mistake.finding]));
  return { [FINDINGS_PROPERTY]: JSON.stringify(findings) };
}

/** The current mistakes of a table, from its properties. */
export function storedMistakes(configuration: Readonly<Record<string, string>>): StoredMistake[] {
  const json = configuration[FINDINGS_PROPERTY] ?? '{}';
  const findings = parseStored<Record<string, Finding>>(json, `property ${FINDINGS_PROPERTY}`);
  return Binding.of(configuration).mistakes.map((text) => ({ text, finding: findings[text] }));
}
