import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

let collect: (() => void) | undefined;

/**
 * Forces a garbage collection, for when memory is about to be needed and V8 cannot know that. The flag is set here
 * because the Functions host starts the worker, so Node cannot be given `--expose-gc`.
 */
export function collectGarbage(): void {
  if (!collect) {
    setFlagsFromString('--expose-gc');
    collect = runInNewContext('globalThis.gc');
  }
  collect?.();
}
