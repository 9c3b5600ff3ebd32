import { fork } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { scratchFolder } from '../engine/scratch';
import { EnvironmentError } from '../errors';

export interface Azurite {
  connectionString: string;
  stop(): Promise<void>;
}

const ACCOUNT = 'silt';
const SERVICES = ['blob', 'queue', 'table'];

/** Starts the embedded storage service on free loopback ports, in memory, with its telemetry off. */
export async function startAzurite(): Promise<Azurite> {
  const key = randomBytes(32).toString('base64');
  const ports = SERVICES.flatMap((service) => [`--${service}Host`, '127.0.0.1', `--${service}Port`, '0']);
  const flags = ['--silent', '--inMemoryPersistence', '--skipApiVersionCheck', '--disableTelemetry', ...ports];
  const child = fork(join(__dirname, 'azurite-process.js'), flags, {
    cwd: scratchFolder(),
    env: { ...process.env, AZURITE_ACCOUNTS: `${ACCOUNT}:${key}` },
    execArgv: ['--no-deprecation'],
    stdio: ['ignore', 'pipe', 'inherit', 'ipc'],
  });
  const exited = once(child, 'exit');

  const endpoints: string[] = [];
  for await (const line of createInterface({ input: child.stdout as NodeJS.ReadableStream })) {
    const [, service, address] = /Azurite (\w+) service is successfully listening at (\S+)/.exec(line) ?? [];
    if (service) endpoints.push(`${service}Endpoint=${address}/${ACCOUNT};`);
    if (endpoints.length === SERVICES.length) break;
  }
  if (endpoints.length < SERVICES.length)
    throw new EnvironmentError('Azurite did not start. Run npm ci, and try again.');
  child.stdout?.resume();
  return {
    connectionString: `DefaultEndpointsProtocol=http;AccountName=${ACCOUNT};AccountKey=${key};${endpoints.join('')}`,
    async stop() {
      child.kill('SIGKILL');
      await exited;
    },
  };
}
