import { SiltError } from '../errors';
import type { Report } from '../lake/report';
import { summaryOf, warningsOf } from '../lake/summary';
import { withoutSecrets } from '../storage/account';
import { printable } from '../text';

/** Writes to stderr, where everything but results goes. */
export function tell(message: string): void {
  console.error(withoutSecrets(message).split('\n').map(printable).join('\n'));
}

/** Says what was done, and sets the exit code if any part failed. */
export function printOutcome(
  report: Report,
  { noun, done, ifIdle }: { noun?: string; done?: string; ifIdle?: string } = {},
): void {
  for (const warning of warningsOf(report)) tell(warning);
  for (const failure of report.failures) tell(`silt: ${failure}`);
  if (noun || report.rows.size > 0 || report.failures.size === 0) tell(done ?? summaryOf(report, noun, ifIdle));
  if (report.failures.size > 0) process.exitCode = 1;
}

/** A user's mistake gets its message alone. Anything else is a bug in Silt, and keeps its stack. */
export function fail(error: unknown): void {
  if (error instanceof SiltError) tell(`silt: ${error.message}`);
  else
    tell(`silt: an error in Silt itself. Please report it.\n${error instanceof Error ? error.stack : String(error)}`);
  process.exitCode = error instanceof SiltError ? error.exitCode : 1;
}

/** Shows a line of progress while `work` runs, if stderr is a terminal. */
export async function withProgress<T>(work: (show: (status: string) => void) => Promise<T>): Promise<T> {
  if (!process.stderr.isTTY) return work(() => undefined);
  const { SingleBar } = await import('cli-progress');
  const bar = new SingleBar({
    format: '{duration_formatted} {status}',
    clearOnComplete: true,
    gracefulExit: false,
    linewrap: true,
  });
  bar.start(1, 0, { status: '' });
  try {
    return await work((status) => bar.update({ status: printable(status) }));
  } finally {
    bar.stop();
  }
}
