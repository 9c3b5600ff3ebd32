import { Report } from '../lake/report';
import { summaryOf } from '../lake/summary';
import { Monitor } from '../monitor/monitor';
import { promotionOf } from '../monitor/run';
import type { Destination } from '../pipeline/destination';
import { tell, withProgress } from './terminal';

/** What `monitored` gives to a command that writes to a lake. */
export interface CommandContext {
  report: Report;
  monitor: Monitor;
  /** Updates the line of progress. */
  show(status: string): void;
  promote(destination: Destination, rebuild?: boolean | string): Promise<void>;
}

/** Runs a command's work with a line of progress, and records it in the lake's history as the functions do. */
export async function monitored(lake: string, action: (work: CommandContext) => Promise<void>): Promise<Report> {
  const [report, monitor] = [new Report(), new Monitor(lake, process.env)];
  try {
    await withProgress((show) =>
      action({
        report,
        monitor,
        show,
        async promote(destination, rebuild) {
          const { promote } = await import('../promote/promote');
          const subject = promotionOf(destination, rebuild);
          report.include(
            await monitor.watch(subject, () =>
              promote(destination, { rebuild, onProgress: (soFar) => show(summaryOf(soFar)) }),
            ),
          );
        },
      }),
    );
  } finally {
    await monitor.flush();
    for (const problem of monitor.takeWarnings()) tell(problem);
  }
  return report;
}
