// node first-commit.cjs APP_FOLDER: starts an app, gives it one batch, and prints what the process had used at its first commit.
const { subscribe } = require('node:diagnostics_channel');
const { createRequire } = require('node:module');
const { join } = require('node:path');
const { LocalHost } = require('../dist/src/local/host.js');

const [root] = process.argv.slice(2);
const EVENTS = 100;

subscribe('http.client.response.finish', ({ request, response }) => {
  if (request.method !== 'PUT' || response.statusCode !== 201 || !/_delta_log(\/|%2F)\d+\.json/.test(request.path))
    return;
  const { user, system } = process.cpuUsage();
  const modules = Object.keys(require.cache).length;
  console.log(JSON.stringify({ wall: performance.now(), cpu: (user + system) / 1000, modules }));
  process.exit();
});

const host = new LocalHost({ root, settings: process.env, maxRetries: 0 });
// Azurite takes a key. On Azure, this package is loaded before the first call to storage.
createRequire(join(root, 'package.json'))('@azure/identity');
host.sendEvents('events_clicks', {
  bodies: Array.from({ length: EVENTS }, (_, index) => Buffer.from(JSON.stringify({ eventID: `e${index}` }))),
  metadata: {
    partitionContext: { partitionId: '0' },
    sequenceNumberArray: Array.from({ length: EVENTS }, (_, index) => index),
    enqueuedTimeUtcArray: Array(EVENTS).fill(Date.now()),
  },
});
