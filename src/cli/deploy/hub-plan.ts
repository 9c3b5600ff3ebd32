import { UsageError } from '../../errors';
import type { Pipeline } from '../../pipeline/pipeline';
import { resolveSettings, type Settings } from '../../storage/account';
import { DEFAULT_GROUP, defaultGroupWarning, GROUP_NAME, isDefaultGroup, ownGroup } from './consumer-group';

/** What the templates are to make, or to find in the user's namespace. */
export interface HubPlan {
  hubs: string[];
  /** Those that sign in with the app's identity. */
  connections: string[];
  /** Each as hub/group. */
  groups: string[];
  warnings: string[];
}

export interface Namespace {
  name: string;
  group: string;
}

const HUB_NAME = /^[a-z\d]([\w.-]{0,254}[a-z\d])?$/i;
const NAMESPACE = /^([a-z][a-z\d-]*)(\.servicebus\.windows\.net)?$/i;
/** A name that is known only to the running app. */
const UNRESOLVED = /%|^@Microsoft\.KeyVault\(/;

/** The user's own namespace, if the azd values name one. */
export function existingNamespace(values: Settings): Namespace | undefined {
  const { SILT_HUB_NAMESPACE: given, SILT_HUB_RESOURCE_GROUP: group } = values;
  if (!given && !group) return undefined;
  if (!given)
    throw new UsageError(
      'SILT_HUB_NAMESPACE is missing. Set it, or empty SILT_HUB_RESOURCE_GROUP for a new namespace.',
    );
  if (!group)
    throw new UsageError('SILT_HUB_RESOURCE_GROUP is missing. Set it to the resource group of SILT_HUB_NAMESPACE.');
  const name = NAMESPACE.exec(given)?.[1];
  if (!name)
    throw new UsageError('SILT_HUB_NAMESPACE must be a name, or a host name such as NAME.servicebus.windows.net.');
  return { name, group };
}

/** `values` are azd's, and `extra` the app settings that the user gives. */
export function planHubs(pipelines: readonly Pipeline[], values: Settings, extra: Settings): HubPlan {
  const isExisting = existingNamespace(values) !== undefined;
  const isNone = values.SILT_HUBS === 'none';
  // These come first, since the spelling of a hub's name is in the id of its role.
  const namedHubs = isNone ? [] : listOf(values, 'SILT_HUBS', HUB_NAME);
  const hubs = [...namedHubs];
  const connections = isNone ? [] : listOf(values, 'SILT_HUB_CONNECTIONS', /^\w+$/);
  const groups: string[] = [];
  const warnings: string[] = [];
  const readers = new Map<string, string>();

  for (const { name, definition } of pipelines) {
    const { eventHub, connection, consumerGroup = DEFAULT_GROUP } = definition.source ?? {};
    if (!eventHub || !connection) continue;
    const hub = resolveSettings(eventHub, extra);
    const group = resolveSettings(consumerGroup, extra);
    const ownAddress = extra[connection] ?? extra[`${connection}__fullyQualifiedNamespace`];
    const isElsewhere = ownAddress !== undefined || isNone;

    const reading = JSON.stringify([ownAddress ?? (isNone ? connection : ''), hub, group]).toLowerCase();
    if (readers.has(reading)) throw sharedGroup(readers.get(reading) as string, name, hub, group);
    readers.set(reading, name);
    if (isDefaultGroup(group) && (isExisting || isElsewhere)) warnings.push(defaultGroupWarning(name));
    const hasOwnSignIn = ['', '__tenantId', '__clientSecret'].some((ending) => extra[connection + ending]);
    if (!isNone && !hasOwnSignIn) connections.push(connection);

    if (isNone && ownAddress === undefined)
      warnings.push(`SILT_HUBS is none, so the app cannot start until ${connection} is in extraSettings.`);
    if (isElsewhere) {
      if (!isDefaultGroup(group))
        warnings.push(`"${name}" has its own connection, so make sure that its hub has the consumer group ${group}.`);
      continue;
    }
    if (UNRESOLVED.test(hub) || UNRESOLVED.test(group)) {
      const problem = `"${name}" takes its hub or consumer group from a setting that has no plain value in extraSettings`;
      if (UNRESOLVED.test(hub) && namedHubs.length === 0)
        throw new UsageError(`${problem}. Give it one in infra/main.parameters.json, or name the hub in SILT_HUBS.`);
      warnings.push(`${problem}, so no consumer group is made for it.`);
      if (!UNRESOLVED.test(hub)) hubs.push(checked(hub, HUB_NAME, name, 'eventHub'));
      continue;
    }
    hubs.push(checked(hub, HUB_NAME, name, 'eventHub'));
    if (isDefaultGroup(group)) continue;
    groups.push(`${hub}/${checked(group, GROUP_NAME, name, 'consumerGroup')}`);
    // A new hub always gets this one. On the user's, $Default may be held by another reader.
    if (isExisting) groups.push(`${hub}/backfill`);
  }
  return { hubs: distinct(hubs), connections: distinct(connections), groups: distinct(groups), warnings };
}

function sharedGroup(first: string, second: string, hub: string, group: string): UsageError {
  return new UsageError(
    `"${first}" and "${second}" both read the hub ${hub} as ${group}, so each would get only some of its events. ` +
      `Put "consumerGroup": "${ownGroup(second)}" in the "source" of "${second}".`,
  );
}

function checked(value: string, form: RegExp, pipeline: string, key: string): string {
  if (form.test(value)) return value;
  throw new UsageError(
    `"${pipeline}": Azure does not accept "${value}" as source.${key}. Use letters and digits, with . - or _ between them: up to 256 for a hub, and 50 for a group.`,
  );
}

function listOf(values: Settings, variable: string, form: RegExp): string[] {
  const names = (values[variable] ?? '').split(',').flatMap((name) => name.trim() || []);
  if (names.every((name) => form.test(name))) return names;
  throw new UsageError(`${variable} must be names with commas between them. Empty it to go by the pipeline files.`);
}

/** Azure takes no notice of case in these names. */
function distinct(names: readonly string[]): string[] {
  const lower = names.map((name) => name.toLowerCase());
  return names.filter((name, index) => lower.indexOf(name.toLowerCase()) === index);
}
