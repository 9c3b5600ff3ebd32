// The steps of `azd up` that Bicep cannot take. azd passes its environment's values, and main.bicep's outputs, as variables.
import { spawnSync } from 'node:child_process';

const { env } = process;
// As in main.parameters.json.
env.SILT_PIPELINES ||= 'tolls';

function run(command) {
  const { status } = spawnSync(command, { shell: true, stdio: 'inherit' });
  if (status !== 0) process.exit(status ?? 1);
}

function named(variable) {
  if (/^[\w.()-]+$/.test(env[variable] ?? '')) return `"${env[variable]}"`;
  console.error(`${variable} is not set. Run azd provision first.`);
  return process.exit(2);
}

if (process.argv[2] === 'package') run('npm run package');
else {
  const { loadPipeline } = await import('../dist/src/pipeline/load.js');
  const sources = env.SILT_PIPELINES.split(',').map((name) => loadPipeline(name.trim()).definition.source);
  const target = `--subscription ${named('AZURE_SUBSCRIPTION_ID')} --resource-group ${named('AZURE_RESOURCE_GROUP')}`;
  const names = `appName=${named('SILT_APP_NAME')} lakeName=${named('SILT_LAKE_ACCOUNT')}`;
  const hasLanding = sources.some((source) => source?.files !== undefined && source.onArrival !== false);
  run(
    `az deployment group create ${target} --template-file infra/event-grid.bicep --parameters ${names} hasLanding=${hasLanding} --output none`,
  );
}
