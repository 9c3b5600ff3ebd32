import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { here } from './measure.mjs';

const RELEASE = '527c477';

/** The folder of the built release. It is made from this clone's history on first use. */
export function builtRelease() {
  const folder = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'silt-bench', RELEASE);
  const mark = join(folder, 'built');
  if (existsSync(mark)) return folder;

  console.log(`  Building the release, ${RELEASE}, in ${folder}.`);
  const archive = execFileSync('git', ['archive', RELEASE], { cwd: here('..'), maxBuffer: 1 << 28 });
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  execFileSync('tar', ['-x'], { cwd: folder, input: archive });
  execFileSync(process.execPath, ['scripts/setup.mjs'], { cwd: folder, stdio: ['ignore', 2, 2] });
  writeFileSync(mark, '');
  return folder;
}
