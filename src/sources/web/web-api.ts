import { rmSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { scratchPath } from '../../engine/scratch';
import { Rejection, UsageError } from '../../errors';
import type { Finding } from '../../findings/finding';
import type { SourceDefinition } from '../../pipeline/definition';
import type { Pipeline } from '../../pipeline/pipeline';
import { tableNameOfFile } from '../../schema/names';
import type { Piece } from '../../shape/json/piece';
import { isObject, stringifyJson } from '../../shape/json/values';
import { LIMITS } from '../../shape/limits';
import { ExampleNames } from '../../shape/records/examples';
import { resolveSettings, type Settings } from '../../storage/account';
import { parseDuration } from '../../text';
import { type FileInput, spool } from '../files/files';
import { RecordHasher, type RecordsFingerprint } from '../files/record-fingerprint';
import { type FileSurvey, piecesOfFile, surveyFile } from '../files/survey';
import { InputError, readLocalFile } from '../files/text-stream';
import { errorPageReason, failureKey, recordsOf, unlikeFirstPageReason } from './error-page';
import { download, NotFound, type RequestRules, redactedUrl } from './http';
import { documentOf, nextPageHint } from './page-document';
import { nextLink, type Page, pagerFor } from './paging';

export interface PullOptions {
  mostPages?: number;
  retryMs?: number;
  onPage?(records: number): void;
}

export interface Pull extends FileInput {
  /** Deletes the pull's temporary files. */
  close(): void;
}

const CHECK_PAGING = 'Check "paging" in the pipeline.';

/**
 * Fetches every page before anything is stored, so a pull that fails halfway changes nothing. The records go to a
 * gzipped temporary file, one to a line, which is then ingested like any file. So a feed that has only grown adds only
 * its new records.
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
  const notices: Finding[] = [];
  const page: Pull = {
    askedAt: Date.now(),
    notices,
    id: url.href,
    name: redactedUrl(url),
    table: tableNameOfFile(url.pathname),
    open: () => readLocalFile(pageFile),
    close,
  };
  const unkept = new ExampleNames();
  const { picker } = pipeline.shape;
  const isNumbered = source.paging?.page !== undefined;
  let pages = 0;
  let firstPageDigest: string | undefined;
  const fetchPage = async (target: URL): Promise<Omit<Page, 'records'>> => {
    pages++;
    const answer = await download(target, pageFile, rules);
    const { document, isTooLarge } = await documentOf(page);
    const failure = picker.steps.length > 0 ? failureKey(document) : undefined;
    if (failure && recordsOf(document, picker)?.length) {
      notices.push({ code: 'api_error_beside_records', args: { url: page.name, key: failure } });
    }
    return { ...answer, document, isTooLarge };
  };
  const noteUnfollowed = (hint: string | undefined): void => {
    if (hint) notices.push({ code: 'api_next_page_not_fetched', args: { url: page.name, page: pages, hint } });
  };

  try {
    let answer = await fetchPage(pager.first);
    const firstDocument = answer.document;
    if (!source.paging && !nextLink(answer)) {
      const failure = errorPageReason(firstDocument, pipeline);
      if (failure && pipeline.definition.bronze?.mode === 'replace') throw new Rejection(failure);
      if (failure) notices.push({ code: 'api_error_response', args: { url: page.name, reason: failure } });
      noteUnfollowed(
        nextPageHint(firstDocument, answer.headers, 1, recordsOf(firstDocument, picker)?.length ?? Infinity),
      );
      return page;
    }

    async function* gzippedRecords(): AsyncIterable<Buffer> {
      const requestedUrls = new Set([pager.first.href]);
      const pageDigests = new Set<number>();
      let previous = '';
      let total = 0;
      let hint: string | undefined;
      for (;;) {
        if (pages > 1 && isBlank(answer) && !nextLink(answer)) return;
        const failure =
          errorPageReason(answer.document, pipeline) ?? unlikeFirstPageReason(answer.document, firstDocument, picker);
        if (failure) throw new Rejection(failure);
        const survey = await surveyFile(page);
        firstPageDigest ??= survey.digest;

        if (isNumbered) {
          // Past the end, some servers give the last page again, or the first, under a new number.
          const { records, digest } = await fingerprintOf(page, survey, pipeline);
          if (records > 0 && pageDigests.has(digest)) {
            if (pages === 2) {
              // A server may treat pages 0 and 1 as the same page, so fetch a third before deciding.
              answer = await fetchPage(pager.next({ ...answer, document: undefined, records }) as URL);
              continue;
            }
            if (pageDigests.size > 1) return;
            if (hint) {
              throw new Rejection(`It is the same as the first, whose "${hint}" tells of more. ${CHECK_PAGING}`);
            }
            notices.push({ code: 'api_pages_identical', args: { url: page.name } });
            return;
          }
          pageDigests.add(digest);
        }

        let records = 0;
        for await (const pieces of piecesOfFile(page, survey, pipeline.shape, unkept)) {
          const lines = recordLines(pieces);
          records += lines.length;
          yield gzipSync(lines.join(''), { level: 1 });
        }
        if (records > 0 && survey.digest === previous) {
          throw new Rejection(`It is the same as the page before. ${CHECK_PAGING}`);
        }
        previous = survey.digest;
        total += records;
        options.onPage?.(total);
        hint = records > 0 ? nextPageHint(answer.document, answer.headers, pages, total) : undefined;
        const next = pager.next({ ...answer, records });
        if (!next) return noteUnfollowed(isNumbered ? undefined : hint);
        if (pages === options.mostPages || (records === 0 && requestedUrls.has(next.href))) return;
        if (requestedUrls.has(next.href)) throw new Rejection(`It leads back to an earlier page. ${CHECK_PAGING}`);
        requestedUrls.add(next.href);
        try {
          answer = await fetchPage(next);
        } catch (error) {
          if (error instanceof NotFound && isNumbered && !hint) return;
          throw error;
        }
      }
    }
    await spool(gzippedRecords(), recordsFile);
    return { ...page, picked: true, unkept, firstPageDigest, open: () => readLocalFile(recordsFile) };
  } catch (error) {
    close();
    throw error instanceof Rejection
      ? new InputError(`Page ${pages} of ${page.name}: ${error.message} Nothing was stored.`)
      : error;
  }
}

/** Some servers end with `{}`, `null` or nothing in the place of an empty list. */
function isBlank({ document, isTooLarge }: Omit<Page, 'records'>): boolean {
  return document === null || (!isTooLarge && isObject(document) && Object.keys(document).length === 0);
}

async function fingerprintOf(page: FileInput, survey: FileSurvey, { shape }: Pipeline): Promise<RecordsFingerprint> {
  const hasher = new RecordHasher(shape.picker.keepsFields);
  for await (const pieces of piecesOfFile(page, survey, shape)) for (const piece of pieces) hasher.add(piece);
  return hasher.fingerprint;
}

function recordLines(pieces: readonly Piece[]): string[] {
  const broken = pieces.find((piece) => !piece.records);
  if (broken) throw new Rejection(broken.reason);
  const records = pieces.flatMap((piece) => piece.records ?? []);
  // Each record is wrapped in a list, so that a record that is itself a list is read back as one record.
  return records.map((record) => `[${stringifyJson(record, -LIMITS.nesting)}]\n`);
}

function requestRules(url: URL, source: SourceDefinition, settings: Settings, retryMs: number): RequestRules {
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
  // The token is sent only to the origin of the pipeline's own URL, even if the command line names another URL.
  const pipelineUrl = resolveSettings(source.url ?? '', settings);
  const { origin } = URL.canParse(pipelineUrl) ? new URL(pipelineUrl) : url;
  return { ...rules, token: { origin, header, value: prefix + secret } };
}
