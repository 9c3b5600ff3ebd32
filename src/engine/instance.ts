import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import type { DuckDBConnection, DuckDBInstance } from '@duckdb/node-api';
import { Mutex } from '../concurrency';
import { messageOf, UsageError } from '../errors';
import { scratchFolder } from './scratch';

// The process's one DuckDB instance, and its memory limit.

/**
 * DuckDB fills its memory limit before it spills to disk. So the limit starts low, and is raised only when a statement
 * runs out.
 */
const FIRST_LIMIT_MB = 160;
const DEFAULT_CEILING_MB = 1000;
/** Returning memory takes some milliseconds, so it waits until the process has grown by this much. */
const GROWTH_BYTES = 12 << 20;
export const MEMORY_SIZE = /^([1-9]\d*) ?(MB|GB)$/i;

let instance: Promise<DuckDBInstance> | undefined;
let limitMb = FIRST_LIMIT_MB;
/** Keeps an older limit from being set after a newer one. */
const settingLimit = new Mutex();
/** The least that the process has held since memory was last returned. */
let leastResidentBytes = Number.POSITIVE_INFINITY;

function memoryCeilingMb(setting: string | undefined = process.env.SILT_ENGINE_MEMORY): number {
  if (!setting) return DEFAULT_CEILING_MB;
  const [, amount, unit] = MEMORY_SIZE.exec(setting) ?? [];
  if (!unit) throw new UsageError('SILT_ENGINE_MEMORY must be a size such as 800MB or 2GB.');
  return Number(amount) * (unit.toUpperCase() === 'GB' ? 1000 : 1);
}

async function start(): Promise<DuckDBInstance> {
  const { DuckDBInstance } = await import('@duckdb/node-api');
  limitMb = Math.min(limitMb, memoryCeilingMb());
  const started = await DuckDBInstance.create(':memory:', {
    autoinstall_known_extensions: 'false',
    autoload_known_extensions: 'false',
    enable_external_file_cache: 'false',
    // This optimizer moves a shared subexpression out of its TRY, so that its failure stops the whole statement.
    disabled_optimizers: 'common_subexpressions',
    memory_limit: `${limitMb}MB`,
    // Return freed memory to the system promptly. Otherwise the process stays at its peak size.
    allocator_flush_threshold: '4MB',
    allocator_bulk_deallocation_flush_threshold: '8MB',
    // Those two act only on DuckDB's own threads. Statements also run on Node's, where freed memory would pile up.
    allocator_background_threads: 'true',
    temp_directory: join(scratchFolder(), 'spill'),
    threads: String(Math.min(4, availableParallelism())),
  });
  const connection = await started.connect();
  await connection.run(
    "SET GLOBAL TimeZone = 'UTC'; SET GLOBAL Calendar = 'gregorian'; SET GLOBAL partitioned_write_flush_threshold = 16384",
  );
  connection.closeSync();
  return started;
}

/** A connection to the process's one DuckDB. */
export async function connect(): Promise<DuckDBConnection> {
  try {
    instance ??= start();
    return await (await instance).connect();
  } catch (error) {
    instance = undefined;
    throw error;
  }
}

/** After a fatal error an instance refuses everything, so the next connection starts another. */
export function abandonInstance(): void {
  instance = undefined;
}

/** The type that DuckDB puts before a message, such as `Conversion`. The rest may quote a user's data, and is not read. */
export function errorTypeOf(error: unknown): string {
  return /^([A-Za-z ]+?) Error: /.exec(messageOf(error))?.[1] ?? '';
}

export function isOutOfMemory(error: unknown): boolean {
  if (errorTypeOf(error) === 'Out of Memory') return true;
  // A temporary table that runs out while it is committed has the type of a failed transaction.
  return (
    errorTypeOf(error) === 'TransactionContext' &&
    /^[\w ]+: Failed to commit: (failed to|could not) (pin|allocate)/.test(messageOf(error))
  );
}

/**
 * Runs an action, and retries with twice the memory limit whenever it runs out, up to the ceiling. The action must be
 * safe to repeat.
 */
export async function withEnoughMemory<T>(action: () => Promise<T>): Promise<T> {
  await returnFreedMemory();
  for (;;) {
    const tried = limitMb;
    try {
      return await action();
    } catch (error) {
      if (!isOutOfMemory(error) || tried >= memoryCeilingMb()) throw error;
      await raiseMemoryLimit(2 * tried);
    }
  }
}

export async function raiseMemoryLimit(wantedMb: number): Promise<void> {
  const connection = await connect();
  try {
    limitMb = Math.max(limitMb, Math.min(wantedMb, memoryCeilingMb()));
    await settingLimit.runExclusive(() => connection.run(`SET GLOBAL memory_limit = '${limitMb}MB'`));
  } finally {
    connection.closeSync();
  }
}

/** Has the next statement first return freed memory to the system, although the process has not grown. */
export function returnMemoryBeforeNextStatement(): void {
  leastResidentBytes = 0;
}

/**
 * The allocators keep what a thread has freed for that thread, and each statement may run on another. So the process
 * would grow with the number of statements, and a backlog of many commits has many. Setting the memory limit, even to
 * what it is, makes DuckDB return the freed memory of all threads to the system, Node's own included.
 */
async function returnFreedMemory(): Promise<void> {
  const resident = process.memoryUsage.rss();
  leastResidentBytes = Math.min(leastResidentBytes, resident);
  if (resident < leastResidentBytes + GROWTH_BYTES) return;
  leastResidentBytes = resident;
  // It fails if another statement has just filled the limit, which is no reason to fail this one.
  await raiseMemoryLimit(limitMb).catch(() => undefined);
  leastResidentBytes = process.memoryUsage.rss();
}
