import { randomBytes } from 'node:crypto';
import { odata, TableClient, type TransactionAction } from '@azure/data-tables';
import { credentialFor, type Settings } from '../storage/account';
import type { History } from './history';
import type { Run } from './run';

const TABLE = 'siltruns';
const CALL_TIMEOUT_MS = 5000;
const LAST_TIME = 9_999_999_999_999;

/** Runs in Table Storage, a partition for each pipeline. */
export class TableHistory implements History {
  readonly #client: TableClient;

  constructor(client: TableClient) {
    this.#client = client;
  }

  static async open(settings: Settings): Promise<TableHistory | undefined> {
    const { SILT_STORAGE: connectionString, SILT_STORAGE__accountName: account } = settings;
    const retryOptions = { maxRetries: 0 };
    if (connectionString) {
      // With a blob endpoint of its own, an account's name says nothing of where its tables are.
      if (/BlobEndpoint=/i.test(connectionString) && !/TableEndpoint=/i.test(connectionString)) return undefined;
      return new TableHistory(
        TableClient.fromConnectionString(connectionString, TABLE, { retryOptions, allowInsecureConnection: true }),
      );
    }
    const uri = settings.SILT_STORAGE__tableServiceUri ?? (account && `https://${account}.table.core.windows.net`);
    return uri
      ? new TableHistory(new TableClient(uri, TABLE, await credentialFor('SILT_STORAGE', settings), { retryOptions }))
      : undefined;
  }

  async add(run: Run): Promise<void> {
    // As doubles, since a plain whole number would have to fit 32 bits.
    const fields = Object.entries(run).flatMap(([name, value]) =>
      value === undefined ? [] : [[name, typeof value === 'number' ? { type: 'Double', value: String(value) } : value]],
    );
    const entity = {
      ...Object.fromEntries(fields),
      partitionKey: keyOf(run.pipeline),
      rowKey: `${newestFirst(run.at)}-${randomBytes(6).toString('hex')}`,
    };
    await this.#client.createEntity(entity, timeout()).catch(async (error: unknown) => {
      if (!isMissing(error)) throw error;
      await this.#client.createTable(timeout());
      await this.#client.createEntity(entity, timeout());
    });
  }

  async latest(pipeline: string, count: number): Promise<Run[]> {
    const runs: Run[] = [];
    try {
      const entities = this.#client.listEntities<Run>({
        queryOptions: { filter: odata`PartitionKey eq ${keyOf(pipeline)}` },
        ...timeout(),
      });
      for await (const { partitionKey, rowKey, etag, timestamp, ...run } of entities as AsyncIterable<
        Run & Record<string, unknown>
      >) {
        if (runs.push(run) === count) break;
      }
    } catch (error) {
      if (!isMissing(error)) throw error;
    }
    return runs;
  }

  async trim(before: number): Promise<void> {
    const queryOptions = { filter: odata`RowKey gt ${newestFirst(before - 1)}`, select: ['PartitionKey', 'RowKey'] };
    try {
      for await (const page of this.#client.listEntities({ queryOptions }).byPage({ maxPageSize: 100 })) {
        // A transaction keeps to one partition.
        for (const partitionKey of new Set(page.map((entity) => entity.partitionKey as string))) {
          const old = page.filter((entity) => entity.partitionKey === partitionKey);
          await this.#client.submitTransaction(
            old.map(({ rowKey = '' }): TransactionAction => ['delete', { partitionKey, rowKey }]),
            timeout(),
          );
        }
      }
    } catch (error) {
      if (!isMissing(error)) throw error;
    }
  }
}

function keyOf(pipeline: string): string {
  return pipeline || '(lake)';
}

/** Rows are listed in the order of their keys. */
function newestFirst(time: number): string {
  return String(LAST_TIME - time).padStart(13, '0');
}

function timeout(): { abortSignal: AbortSignal } {
  return { abortSignal: AbortSignal.timeout(CALL_TIMEOUT_MS) };
}

function isMissing(error: unknown): boolean {
  return (error as { statusCode?: number }).statusCode === 404;
}
