import type { Lake } from '../lake/lake';

const FOLDER = 'jobs/beats';
const BEAT_EVERY_MS = 20_000;
/** Several beats long, since a busy instance or a slow store delays some. */
const SILENT_AFTER_MS = 120_000;

/**
 * Tells other instances that a job is being worked on. This only avoids duplicate work: the Delta log is what ensures
 * that each file is stored once.
 */
export class Heartbeat {
  readonly #lake: Lake;
  readonly #path: string;

  constructor(lake: Lake, job: string) {
    this.#lake = lake;
    this.#path = `${FOLDER}/${job}`;
  }

  async isAlive(): Promise<boolean> {
    const last = await this.#lake.store.read(this.#path);
    // A time far ahead is a bad clock, and must not hold the job for ever.
    return last !== undefined && Math.abs(this.#lake.clock.now() - Number(last.toString())) < SILENT_AFTER_MS;
  }

  beat(): Promise<void> {
    return this.#lake.store.write(this.#path, Buffer.from(String(this.#lake.clock.now())));
  }

  async during(work: () => Promise<void>): Promise<void> {
    await this.beat();
    let beating: Promise<void> | undefined;
    const timer = setInterval(() => {
      beating ??= this.beat()
        .catch(() => undefined)
        .finally(() => {
          beating = undefined;
        });
    }, BEAT_EVERY_MS).unref();
    try {
      await work();
    } finally {
      clearInterval(timer);
      await beating;
      // If the heartbeat's file cannot be removed, it expires by itself.
      await this.clear().catch(() => undefined);
    }
  }

  clear(): Promise<void> {
    return this.#lake.store.remove(this.#path);
  }
}
