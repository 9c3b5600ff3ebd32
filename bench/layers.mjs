import { tollRecording } from './data.mjs';
import { expectCount, newPath, report, silt, timeProcess, whole } from './measure.mjs';

function replay(count, ...flags) {
  const runs = [0, 1, 2].map(() => {
    const lake = newPath();
    const run = timeProcess(silt('replay', tollRecording(count), '--lake', lake, '--pipeline', 'tolls', ...flags));
    expectCount(lake, flags.includes('--bronze-only') ? 'bronze.tolls' : 'gold.tolls', count);
    return run;
  });
  const [{ seconds, megabytes }] = runs.sort((a, b) => a.seconds - b.seconds);
  return { seconds, megabytes, detail: `${whole(count / seconds)} events/s, ${whole(megabytes)} MB` };
}

export const title = 'Toll events through the layers, 10,000 a batch';

export function run() {
  const [bronze, all] = [replay(400_000, '--bronze-only'), replay(400_000)];
  report('all layers / bronze only, rate', bronze.seconds / all.seconds, { atLeast: 0.5, detail: `${all.detail} / ${bronze.detail}` });
  const [small, large] = [replay(100_000), replay(1_000_000)];
  report('a million events / 100,000, time', large.seconds / small.seconds, { atMost: 12, detail: `${large.detail} / ${small.detail}` });
  report('a million events / 100,000, peak memory', large.megabytes / small.megabytes, { atMost: 1.5 });
  report('a million events, peak memory', large.megabytes, { atMost: 600, unit: ' MB' });
}
