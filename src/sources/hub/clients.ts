import { EventHubConsumerClient, EventHubProducerClient } from '@azure/event-hubs';
import { EnvironmentError, messageOf, SiltError, UsageError } from '../../errors';
import type { Pipeline } from '../../pipeline/pipeline';
import {
  credentialFor,
  resolveSettings,
  SETTING_REFERENCE,
  type Settings,
  withoutSecrets,
} from '../../storage/account';

/** A hub's name, and the setting that says how to reach its namespace. */
export interface HubAddress {
  hub: string;
  connection: string;
}

const OPTIONS = { retryOptions: { maxRetries: 2, retryDelayInMs: 1000, timeoutInMs: 30_000 } };

/** The hub to use. Command-line options override the pipeline's `source`. */
export function hubAddress(pipeline: Pipeline, options: Partial<HubAddress>, settings: Settings): HubAddress {
  const { eventHub, connection: own } = pipeline.definition.source ?? {};
  const hub = resolveSettings(options.hub ?? eventHub ?? '', settings);
  const connection = options.connection ?? own;
  if (!hub || !connection) {
    throw new UsageError('Name the hub: with a pipeline that has one, or with --hub and --connection.');
  }
  if (!/^\w+$/.test(connection)) throw new UsageError('--connection takes the name of a setting, not its value.');
  const [missing] = hub.match(SETTING_REFERENCE) ?? [];
  if (missing) throw new UsageError(`The hub's name needs the setting ${missing.slice(1, -1)}. Set it, or give --hub.`);
  return { hub, connection };
}

async function open<Client>(
  { hub, connection }: HubAddress,
  settings: Settings,
  byKey: (connectionString: string, hub: string) => Client,
  byIdentity: (namespace: string, credential: Awaited<ReturnType<typeof credentialFor>>) => Client,
): Promise<Client> {
  const connectionString = settings[connection];
  const namespace = settings[`${connection}__fullyQualifiedNamespace`];
  if (!connectionString && !namespace) {
    throw new UsageError(
      `Set ${connection} to the hub's connection string, or set ${connection}__fullyQualifiedNamespace.`,
    );
  }
  if (!connectionString) return byIdentity(namespace as string, await credentialFor(connection, settings));
  try {
    // As in the Functions host, an `EntityPath` in the connection string overrides the hub's name.
    return byKey(connectionString, /EntityPath=([^;]+)/i.exec(connectionString)?.[1] ?? hub);
  } catch {
    throw new UsageError(
      `The setting ${connection} is no Event Hubs connection string. Copy one from the namespace's shared access policies.`,
    );
  }
}

export function openProducer(address: HubAddress, settings: Settings): Promise<EventHubProducerClient> {
  return open(
    address,
    settings,
    (connectionString, hub) => new EventHubProducerClient(connectionString, hub, OPTIONS),
    (namespace, credential) => new EventHubProducerClient(namespace, address.hub, credential, OPTIONS),
  );
}

export function openConsumer(address: HubAddress, group: string, settings: Settings): Promise<EventHubConsumerClient> {
  return open(
    address,
    settings,
    (connectionString, hub) => new EventHubConsumerClient(group, connectionString, hub, OPTIONS),
    (namespace, credential) => new EventHubConsumerClient(group, namespace, address.hub, credential, OPTIONS),
  );
}

export function hubFailure({ hub, connection }: HubAddress, error: unknown): SiltError {
  if (error instanceof SiltError) return error;
  const cause = error instanceof AggregateError ? error.errors.at(-1) : error;
  const isTaken = /epoch|ReceiverDisconnected/i.test(`${(cause as { code?: string }).code} ${messageOf(cause)}`);
  const remedy = isTaken
    ? 'The function holds that consumer group; use another'
    : `Check ${connection}, the hub's name and the consumer group`;
  const [firstLine = ''] = messageOf(cause).split('\n');
  const reason = withoutSecrets(firstLine).replace(/\.$/, '');
  return new EnvironmentError(`Cannot use the hub ${hub}: ${reason}. ${remedy}.`);
}
