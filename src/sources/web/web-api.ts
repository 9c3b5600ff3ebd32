import { rmSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { scratchPath } from '../../engine/scratch';
import { Rejection, UsageError } from '../../errors';
import type { Source } from '../../pipeline/definition';
import type { Pipeline } from '../../pipeline/pipeline';
import { tableNameOfFile } from '../../schema/names';
import { Examples } from '../../shape/examples';
import { stringifyJson } from '../../shape/json';
import { LIMITS } from '../../shape/limits';
import type { Piece } from '../../shape/piece';
import { resolveSettings, type Settings } from '../../storage/account';
import { parseDuration } from '../../text';
import { type FileInput, spool } from '../files/files';
import { piecesOfFile, surveyFile } from '../files/survey';
import { InputError, readLocalFile } from '../files/text-stream';
import { download, type RequestRules, shownUrl } from './http';
import { nextLink, pagerFor } from './paging';

export interface PullOptions {
  mostPages?: number;
  retryMs?: number;
  onPage?(records: number): void;
}

export interface Pull extends FileInput {
  /** Frees the temporary disk. */
  close(): void;
}

/**
 * Fetches every page before anything is stored, so a pull that fails halfway changes nothing. The records wait,
 * packed, on the temporary disk, one to a line: a feed that has only grown then adds only its new records.
 */
export async function pull(
  address: string,
  pipeline: Pipeline,
  settings: Settings,
  options: PullOptions = {},
): Promise<Pull> {
  if (!/^https?:/i.test(address) || !URL.canParse(address)) {
    throw new UsageError('The address of the web API is no http or https URL.');
  }
  const url = new URL(address);
  const { source = {} } = pipeline.definition;
  const rules = requestRules(url, source, settings, options.retryMs ?? 500);
  const pager = pagerFor(url, source.paging);
  const pageFile = scratchPath();
  const recordsFile = scratchPath();
  const close = (): void => {
    for (const file of [pageFile, recordsFile]) rmSync(file, { force: true });
  };
  const page: Pull = {
    id: url.href,
    name: shownUrl(url),
    table: tableNameOfFile(url.pathname),
    open: () => readLocalFile(pageFile),
    close,
  };
  const unkept = new Examples();
  let pages = 0;

  try {
    let answer = await download(pager.first, pageFile, rules);
    if (!source.paging && !nextLink(answer)) return page;

    async function* packedRecords(): AsyncIterable<Buffer> {
      const asked = new Set([pager.first.href]);
      let previous = '';
      let total = 0;
      for (;;) {
        pages++;
        const survey = await surveyFile(page);
        let records = 0;
        for await (const pieces of piecesOfFile(page, survey, pipeline.shape, unkept)) {
          const lines = recordLines(pieces);
          records += lines.length;
          yield gzipSync(lines.join(''), { level: 1 });
        }
        if (records > 0 && survey.digest === previous) {
          throw new Rejection('It is the same as the page before. Check "paging" in the pipeline.');
        }
        previous = survey.digest;
        total += records;
        options.onPage?.(total);
        const next = pager.next({ ...answer, file: pageFile, records });
        if (!next || pages === options.mostPages || (records === 0 && asked.has(next.href))) return;
        if (asked.has(next.href)) {
          throw new Rejection('It leads back to an earlier page. Check "paging" in the pipeline.');
        }
        asked.add(next.href);
        answer = await download(next, pageFile, rules);
      }
    }
    await spool(packedRecords(), recordsFile);
    return { ...page, picked: true, unkept, open: () => readLocalFile(recordsFile) };
  } catch (error) {
    close();
    throw error instanceof Rejection
      ? new InputError(`Page ${pages} of ${page.name}: ${error.message} Nothing was stored.`)
      : error;
  }
}

function recordLines(pieces: readonly Piece[]): string[] {
  const broken = pieces.find((piece) => !piece.records);
  if (broken) throw new Rejection(broken.reason);
  const records = pieces.flatMap((piece) => piece.records ?? []);
  // In brackets, a record that is itself a list stays one record.
  return records.map((record) => `[${stringifyJson(record, -LIMITS.nesting)}]\n`);
}

function requestRules(url: URL, source: Source, settings: Settings, retryMs: number): RequestRules {
  const rules = { timeoutMs: parseDuration(source.timeout ?? '60s') as number, retryMs };
  if (!source.token) return rules;
  const {
    setting,
    optional,
    header = 'Authorization',
    prefix = header.toLowerCase() === 'authorization' ? 'Bearer ' : '',
  } = source.token;
  const secret = settings[setting]?.trim();
  if (!secret && optional) return rules;
  if (!secret) {
    throw new UsageError(`The setting ${setting} is missing. The pipeline takes the token for its web API from it.`);
  }
  if (/[^ -~]/.test(secret)) throw new UsageError(`The setting ${setting} has characters that a header cannot carry.`);
  // The token belongs to the pipeline's own URL, even when a command names another.
  const own = resolveSettings(source.url ?? '', settings);
  const { origin } = URL.canParse(own) ? new URL(own) : url;
  return { ...rules, token: { origin, header, value: prefix + secret } };
}
