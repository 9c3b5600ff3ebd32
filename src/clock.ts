import { randomUUID } from 'node:crypto';
import { setTimeout } from 'node:timers/promises';

/** Time and randomness, replaceable so that a simulation can repeat a run. */
export interface Clock {
  now(): number;
  sleep(milliseconds: number): Promise<void>;
  random(): number;
  uuid(): string;
}

export const systemClock: Clock = { now: Date.now, sleep: setTimeout, random: Math.random, uuid: randomUUID };
