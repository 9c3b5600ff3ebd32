// The steps of azd that Bicep cannot take. azd passes its environment's values, and main.bicep's outputs, as variables.
import { spawnSync } from 'node:child_process';

// The steps are in src/cli/deploy/hooks.ts, so a fresh clone is installed and built first.
const { status } = spawnSync('npm run --silent prepackage', { shell: true, stdio: 'inherit' });
if (status !== 0) process.exit(status ?? 1);

const { runHook } = await import('../dist/src/cli/deploy/hooks.js');
await runHook(process.argv[2], process.env);
