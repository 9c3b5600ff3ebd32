import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import type { TelemetryClient } from 'applicationinsights';
import type { Run } from './run';

export const EVENT_NAME = 'silt.run';

/** Sends runs to Application Insights as custom events. The SDK's own telemetry and polling are switched off. */
export class Insights {
  readonly #client: TelemetryClient;

  constructor(connectionString: string) {
    process.env.APPLICATION_INSIGHTS_NO_STATSBEAT = 'true';
    process.env.APPLICATIONINSIGHTS_SDKSTATS_DISABLED = 'true';
    switchOffRemoteSettings();
    const { TelemetryClient } = require('applicationinsights') as typeof import('applicationinsights');
    // Without global providers the SDK collects nothing by itself. The host already records requests and logs.
    this.#client = new TelemetryClient(connectionString, { useGlobalProviders: false });
    this.#client.config.enableUseDiskRetryCaching = false;
  }

  /** Sends the run's strings and numbers. `findings` is neither, and the text fields already say the same. */
  add({ at: _, ...run }: Run): void {
    const ofType = <T>(type: string): Record<string, T> =>
      Object.fromEntries(Object.entries(run).filter(([, value]) => typeof value === type)) as Record<string, T>;
    this.#client.trackEvent({ name: EVENT_NAME, properties: ofType('string'), measurements: ofType('number') });
  }

  flush(): Promise<void> {
    return this.#client.flush();
  }
}

/** The SDK's exporter polls a Microsoft service for its settings, and has no option to stop that. */
function switchOffRemoteSettings(): void {
  const load = createRequire(require.resolve('applicationinsights'));
  const file = join(
    dirname(load.resolve('@azure/monitor-opentelemetry-exporter')),
    '_configuration/configurationManager.js',
  );
  if (existsSync(file)) load(file).ConfigurationManager.getInstance().initialize = (): void => undefined;
}
