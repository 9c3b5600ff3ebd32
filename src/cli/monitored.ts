import { Report } from '../lake/report';
import { summaryOf } from '../lake/summary';
import { Monitor } from '../monitor/monitor';
import type { Destination } from '../pipeline/destination';
import type { PromoteOptions } from '../promote/promote';
import { tell, withProgress } from './terminal';

/** What `monitored` gives to a command that writes to a lake. */
export interface CommandContext {
  report: Report;
  monitor: Monitor;
  /** Updates the line of progress. */
  show(status: string): void;
  promote(destinations: Destination | readonly Destination[], options?: PromoteOptions): Promise<void>;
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
        async promote(destinations, options) {
          const { promoteAll } = await import('../app/promotions');
          const onProgress = (soFar: Report): void => show(summaryOf(soFar));
          const reports = await promoteAll([destinations].flat(), (subject, work) => monitor.watch(subject, work), {
            ...options,
            onProgress,
          });
          for (const promoted of reports) report.include(promoted);
        },
      }),
    );
  } finally {
    await monitor.flush();
    for (const problem of monitor.takeWarnings()) tell(problem);
  }
  return report;
}
