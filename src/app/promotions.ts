import type { Report } from '../lake/report';
import { promotionOf, type RunSubject } from '../monitor/run';
import type { Destination } from '../pipeline/destination';
import { connectedGroups } from '../promote/groups';
import { type PromoteOptions, promoteTogether } from '../promote/promote';

/** Records a piece of work as a run. */
type Watch = (subject: RunSubject, work: () => Promise<Report>) => Promise<Report>;

/**
 * Promotes some destinations, those together that read each other's tables, and records a run for each. Gives their
 * reports in the same order. They share `budgetMs` equally.
 */
export async function promoteAll(
  destinations: readonly Destination[],
  watch: Watch,
  { budgetMs, ...options }: Omit<PromoteOptions, 'deadline'> & { budgetMs?: number } = {},
): Promise<Report[]> {
  const reports = new Map<Destination, Report>();
  for (const group of await connectedGroups(destinations)) {
    const { clock } = (group[0] as Destination).lake;
    const deadline = budgetMs === undefined ? undefined : clock.now() + (budgetMs * group.length) / destinations.length;
    let promotion: Promise<Report[]> | undefined;
    const record = async (destination: Destination, index: number): Promise<void> => {
      const report = await watch(promotionOf(destination, options.rebuild), async () => {
        promotion ??= promoteTogether(group, { ...options, deadline });
        return (await promotion)[index] as Report;
      });
      reports.set(destination, report);
    };
    await Promise.all(group.map(record));
  }
  return destinations.map((destination) => reports.get(destination) as Report);
}
