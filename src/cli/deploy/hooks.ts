import { setTimeout } from 'node:timers/promises';
import { EnvironmentError, messageOf, UsageError } from '../../errors';
import { loadPipeline } from '../../pipeline/load';
import type { Settings } from '../../storage/account';
import { fail, tell } from '../terminal';
import { appFiles } from './app-files';
import { Azure } from './azure';
import { deployedNames, planFor, refuseBasicTier, refuseForeignGroup } from './provision';
import { promoteEvery } from './tuning';
import { writeFolder } from './write-app';

// The steps that `azd` runs around provisioning, packaging, deploying and `azd down`. `azure.yaml` names them.

/** The service's `dist` in azure.yaml. */
const APP_FOLDER = '.silt/app';
const KEY_ATTEMPTS = 30;
const SUBSCRIBE_ATTEMPTS = 3;

const HOOKS: Record<string, (values: Settings) => Promise<void> | void> = {
  prepare,
  package: packageFolder,
  subscribe,
  guard,
};

/** `values` are the variables of the azd environment. */
export async function runHook(name: string, values: Settings): Promise<void> {
  try {
    const hook = HOOKS[name];
    if (!hook) throw new UsageError(`Name a step: ${Object.keys(HOOKS).join(', ')}.`);
    await hook(values);
  } catch (error) {
    fail(error);
  }
}

/** Before provisioning: checks the setup, and stores the hubs, groups and settings that the Bicep templates need. */
async function prepare(values: Settings): Promise<void> {
  const plan = await planFor(values);
  const azure = new Azure(values);
  const hasGroup = azure.hasGroup();
  if (hasGroup) refuseForeignGroup(azure);
  refuseBasicTier(azure, values, plan);
  for (const warning of plan.warnings) tell(`Warning: ${warning}`);
  for (const [name, value] of Object.entries(plan.derived)) azure.set(name, value);
  azure.set('SILT_DERIVED_TOPIC', hasGroup ? azure.topic() : '');
  // A re-created lake has the same name, so an earlier permission to delete it must be withdrawn.
  azure.set('SILT_DELETE_LAKE', '');
}

async function packageFolder(values: Settings): Promise<void> {
  const { pipelines, derived } = await planFor(values);
  if (Object.entries(derived).some(([name, value]) => (values[name] ?? '') !== value))
    tell('Warning: the hubs, consumer groups or tuning are not those that were last provisioned. Run azd up.');
  writeFolder(APP_FOLDER, await appFiles(pipelines));
}

/** After deploying: subscribes the blob functions to the lake's Event Grid events. */
async function subscribe(values: Settings): Promise<void> {
  const azure = new Azure(values);
  const app = azure.value('SILT_APP_NAME', 'Run azd provision first.');
  const lake = azure.value('SILT_LAKE_ACCOUNT', 'Run azd provision first.');
  const seconds = Number(values.SILT_KEY_WAIT_SECONDS || 300);
  if (!(seconds >= 0)) throw new UsageError('SILT_KEY_WAIT_SECONDS must be a number.');
  const pauseMs = (1000 * seconds) / KEY_ATTEMPTS;
  const sources = deployedNames(values).map((name) => loadPipeline(name).definition.source);
  const hasLanding = sources.some((source) => source?.files !== undefined && source.onArrival !== false);
  const parameters = {
    appName: app,
    lakeName: lake,
    hasLanding,
    promoteEvery: promoteEvery(values),
    existingTopic: azure.topic(),
  };

  tell(`Waiting for ${app} to start and make its key for Event Grid…`);
  await withRetries(KEY_ATTEMPTS, pauseMs, () => {
    const keys = azure.az<{ systemKeys?: Settings } | null>('functionapp keys list', {
      name: app,
      'resource-group': azure.group,
    });
    if (!keys?.systemKeys?.blobs_extension)
      throw new EnvironmentError(`${app} has no key blobs_extension. Its log says whether it could start.`);
  });
  // Event Grid calls the function to check it, and gives up on an instance that is slow to start.
  await withRetries(SUBSCRIBE_ATTEMPTS, pauseMs, () =>
    azure.az('deployment group create', {
      'resource-group': azure.group,
      'template-file': 'infra/event-grid.bicep',
      parameters: Object.entries(parameters).map(([name, value]) => `${name}=${value}`),
    }),
  );
}

async function withRetries(attempts: number, pauseMs: number, action: () => unknown): Promise<void> {
  for (let left = attempts - 1; ; left--) {
    try {
      action();
      return;
    } catch (error) {
      if (!(error instanceof EnvironmentError)) throw error;
      if (left === 0)
        throw new EnvironmentError(
          `${messageOf(error)}\nThe code is deployed, but Event Grid is not subscribed. Try again with azd hooks run postdeploy.`,
        );
      await setTimeout(pauseMs);
    }
  }
}

/**
 * Before `azd down`: refuses to delete the lake without permission. The lake's name comes from Azure, since a fresh
 * clone lacks the outputs of provisioning.
 */
function guard(values: Settings): void {
  const azure = new Azure(values);
  const lakes = azure.hasGroup() ? azure.lakes().join() : '';
  if (lakes === '' || values.SILT_DELETE_LAKE === lakes) return;
  throw new UsageError(
    `azd down would delete the lake ${lakes}, with every table in it. To allow that, run: azd env set SILT_DELETE_LAKE ${lakes}\n` +
      'To remove the app and keep the data, see docs/deploying.md.',
  );
}
