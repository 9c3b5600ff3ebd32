import { messageOf, SiltError } from '../errors';
import { Lake } from '../lake/lake';
import { Report } from '../lake/report';
import { summaryOf, warningsOf } from '../lake/summary';
import { Monitor } from '../monitor/monitor';
import type { RunSubject } from '../monitor/run';
import { type Destination, PIPELINE_PROPERTY } from '../pipeline/destination';
import type { Pipeline } from '../pipeline/pipeline';
import { partitionOf } from '../sources/hub/trigger-metadata';
import type { Settings } from '../storage/account';
import type { UpkeepResult } from '../upkeep/upkeep';
import { type EventInvocation, oversizeNotice, storeEvents } from './events';
import { type AppSettings, readAppSettings } from './settings';

/** The part of an invocation's context that Silt writes to. */
export interface Log {
  log(message: string): void;
  warn(message: string): void;
  error(message: string): void;
}

/** An invocation starts no new step after this long, well inside the shortest time-out of any plan. */
export const WORK_BUDGET_MS = 180_000;
/** Upkeep starts no new step after this long, to stay inside the time-out in host.json. */
const UPKEEP_BUDGET_MS = 1_200_000;
/** With promotion's budget, this fits the five minutes between two runs of `catch_up`. */
const STALLED_BUDGET_MS = 90_000;
const COMMIT_FILE = /^bronze\/([^/]+)\/_delta_log\/\d{20}\.json$/;

/** The work of each Azure function, independent of its trigger. There is one `App` for each running instance. */
export class App {
  readonly settings: AppSettings;
  readonly environment: Settings;
  readonly monitor: Monitor;
  #lake: Promise<Lake> | undefined;

  constructor(environment: Settings) {
    this.environment = environment;
    this.settings = readAppSettings(environment);
    this.monitor = new Monitor(this.settings.lake, environment);
  }

  lake(): Promise<Lake> {
    this.#lake ??= Lake.open(this.settings.lake, this.environment);
    return this.#lake;
  }

  async onEvents(pipeline: Pipeline, invocation: EventInvocation, log: Log): Promise<void> {
    const subject: RunSubject = {
      pipeline: pipeline.name,
      stage: 'ingest',
      partition: partitionOf(invocation.metadata),
      isLive: true,
      waitMs: this.settings.waitMs,
    };
    await this.run(log, subject, async () => {
      const report = await storeEvents({ lake: await this.lake(), pipeline, table: pipeline.name }, invocation);
      const notice = oversizeNotice(report);
      if (notice) report.notify(notice);
      return report;
    });
  }

  /**
   * Promotes a bronze table when a commit file appears in its log. Event Grid delivers whatever its subscription
   * matches, so other blobs are ignored.
   */
  async onBronzeBlob(path: string, log: Log): Promise<void> {
    const { rootPrefix } = this.settings;
    const table = path.startsWith(rootPrefix) ? COMMIT_FILE.exec(path.slice(rootPrefix.length))?.[1] : undefined;
    if (table === undefined) return;
    const lake = await this.lake();
    if (await lake.isForeign(`bronze/${table}`)) return this.#promote(await this.readersOf(table, []), log);
    const owner = (await lake.table('bronze', table).refresh()).configuration[PIPELINE_PROPERTY] ?? table;
    const pipeline = this.settings.pipelines.find(({ name }) => name === owner);
    const own = pipeline ? [{ lake, pipeline, table }] : [];
    await this.#promote([...own, ...(await this.readersOf(table, own))], log);
  }

  async promoteTable(destination: Destination, log: Log): Promise<void> {
    await this.#promote([destination, ...(await this.readersOf(destination.table, [destination]))], log);
  }

  /**
   * The other destinations with a table that is made from this bronze table, through any tables between. Only commits
   * to bronze wake the app, so their own commits wake nothing.
   */
  async readersOf(bronze: string, own: readonly Destination[]): Promise<Destination[]> {
    const { mayReadOtherPipelines, reachedFrom } = await import('../promote/groups');
    const candidates = this.settings.pipelines.filter(
      (pipeline) => mayReadOtherPipelines(pipeline) && (pipeline !== own[0]?.pipeline || pipeline.name !== bronze),
    );
    if (candidates.length === 0) return [];
    const { destinationsOf } = await import('../promote/destinations');
    const others = (await destinationsOf(await this.lake(), candidates)).filter(({ table }) => table !== bronze);
    return (await reachedFrom(bronze, [...own, ...others])).filter((destination) => !own.includes(destination));
  }

  /** Promotes every table. This timer covers for commits whose Event Grid event never came, for queries that read the clock, and for refreshes that `every` put off. */
  async catchUp(log: Log): Promise<void> {
    await this.onTimer(async () => {
      let destinations: Destination[] = [];
      // The heartbeat is recorded first, because promotion may take long.
      await this.run(log, { pipeline: '', stage: 'heartbeat' }, async () => {
        const { destinationsOf } = await import('../promote/destinations');
        destinations = await destinationsOf(await this.lake(), this.settings.pipelines);
        return new Report();
      });
      await this.#promote(destinations, log).finally(() => this.#watchHubs(log));
    });
  }

  /**
   * Stores the events of stalled partitions. It comes after promotion, so that a slow hub never holds that up. Its
   * failures go to status and the alerts, and do not fail the timer.
   */
  async #watchHubs(log: Log): Promise<void> {
    if (!this.settings.watchesHubs) return;
    const pipelines = this.settings.pipelines.filter(({ definition }) => definition.source?.eventHub);
    const record = (subject: RunSubject, work: () => Promise<Report>): Promise<Report> =>
      this.run(log, subject, work, { ifEventful: true });
    for (const pipeline of pipelines) {
      const destination = { lake: await this.lake(), pipeline, table: pipeline.name };
      const { HubWatch } = await import('./hub-watch');
      const hubWatch = new HubWatch(destination, this.environment);
      try {
        let stored = 0;
        await record({ pipeline: pipeline.name, stage: 'heartbeat' }, async () => {
          stored = await hubWatch.look(record, STALLED_BUDGET_MS / pipelines.length);
          return new Report();
        });
        if (stored > 0) await this.promoteTable(destination, log);
      } catch (error) {
        log.warn(messageOf(error));
      }
    }
  }

  /**
   * Runs a timer's work, and then flushes telemetry. The instance may be stopped as soon as it is idle, and the alerts
   * would mistake unsent telemetry for an outage.
   */
  async onTimer(work: () => Promise<void>): Promise<void> {
    try {
      await work();
    } finally {
      await this.monitor.flush();
    }
  }

  async upkeep(log: Log): Promise<void> {
    const work = async (): Promise<Report> => {
      const { describeUpkeep, maintain } = await import('../upkeep/upkeep');
      const lake = await this.lake();
      const report = new Report();
      const onTable = (done: UpkeepResult): void => {
        const line = describeUpkeep(done);
        if (line) log.log(line);
      };
      await maintain(lake, report, { deadline: lake.clock.now() + UPKEEP_BUDGET_MS, onTable });
      return report;
    };
    await this.onTimer(async () => {
      const { failures } = await this.run(log, { pipeline: '', stage: 'upkeep' }, work);
      this.monitor.trim();
      if (failures.size > 0) throw new SiltError([...failures].join('\n'));
    });
  }

  /** Promotes some destinations, and gives their reports. Without `budgetMs` it goes on until all is done. */
  async promoteAll(destinations: readonly Destination[], log: Log, budgetMs?: number): Promise<Report[]> {
    const { promoteAll } = await import('./promotions');
    const { pipelines } = this.settings;
    return promoteAll(destinations, (subject, work) => this.run(log, subject, work), { budgetMs, pipelines });
  }

  async #promote(destinations: readonly Destination[], log: Log): Promise<void> {
    const reports = await this.promoteAll(destinations, log, WORK_BUDGET_MS);
    const failures = new Set(reports.flatMap((report) => [...report.failures]));
    if (failures.size > 0) throw new SiltError([...failures].join('\n'));
  }

  /** Does a piece of work, and logs and records what came of it. */
  async run(log: Log, subject: RunSubject, work: () => Promise<Report>, { ifEventful = false } = {}): Promise<Report> {
    for (const problem of this.monitor.takeWarnings()) log.warn(problem);
    const report = await this.monitor.watch(subject, work, { ifEventful });
    const noun = subject.stage === 'ingest' ? (subject.isLive ? 'event' : 'file') : undefined;
    if ((noun && !ifEventful) || report.rows.size > 0) log.log(summaryOf(report, noun));
    for (const warning of warningsOf(report)) log.warn(warning);
    for (const failure of report.failures) log.error(failure);
    return report;
  }
}
