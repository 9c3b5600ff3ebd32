import { Rejection } from '../../errors';
import type { SourceDefinition } from '../../pipeline/definition';
import { asText } from '../../schema/types';
import { ExactNumber, type Json, member } from '../../shape/json/values';
import { LIMITS, sizeText } from '../../shape/limits';
import { parsePath } from '../../shape/records/paths';
import type { ResponseHead } from './http';
import { LINK_KEYS, pageCountOf, valueAt } from './page-document';

// Works out the URL of the next page, for each style of `source.paging`.

export interface Page extends ResponseHead {
  /** Undefined if the page is not one JSON value. */
  document?: Json;
  isTooLarge?: boolean;
  records: number;
}

export interface Pager {
  first: URL;
  next(page: Page): URL | undefined;
}

export function pagerFor(url: URL, paging: SourceDefinition['paging'] = {}): Pager {
  if (paging.offset) return offsetPager(url, paging.offset);
  if (paging.page) return numberPager(url, paging.page);
  const { cursor } = paging;
  if (!cursor) return { first: url, next: nextLink };
  return {
    first: url,
    next(page) {
      const value = cursorOf(page, cursor.path);
      if (value === undefined) return undefined;
      return cursor.parameter ? withParameters(url, { [cursor.parameter]: value }) : linkedUrl(value, page.url);
    },
  };
}

/** Servers cap the size of a page, so a short page proves nothing. Only an empty one ends the pull. */
function offsetPager(url: URL, options: NonNullable<NonNullable<SourceDefinition['paging']>['offset']>): Pager {
  const { limitParameter = '$limit', offsetParameter = '$offset', orderParameter = '$order', size = 10_000 } = options;
  const order = url.searchParams.get(orderParameter) ?? options.order ?? (offsetParameter === '$offset' ? ':id' : '');
  let offset = Number(url.searchParams.get(offsetParameter)) || 0;
  const limit = url.searchParams.get(limitParameter) ?? String(size);
  const current = (): URL =>
    withParameters(url, {
      [limitParameter]: limit,
      [offsetParameter]: String(offset),
      ...(order && { [orderParameter]: order }),
    });
  return {
    first: current(),
    next({ records }) {
      offset += records;
      return records > 0 ? current() : undefined;
    },
  };
}

function numberPager(url: URL, options: NonNullable<NonNullable<SourceDefinition['paging']>['page']>): Pager {
  const { parameter = 'page', first = 1, sizeParameter, size } = options;
  const given = url.searchParams.get(parameter) ?? '';
  let number = /^\d+$/.test(given) ? Number(given) : first;
  const current = (): URL =>
    withParameters(url, {
      [parameter]: String(number),
      ...(sizeParameter && { [sizeParameter]: url.searchParams.get(sizeParameter) ?? String(size) }),
    });
  return {
    first: current(),
    next({ records, document }) {
      // Some servers fail on a page past the last, so stop at the page count if the response has one.
      if (records === 0 || (number > 0 && number === pageCountOf(document))) return undefined;
      number++;
      return current();
    },
  };
}

function withParameters(url: URL, parameters: Record<string, string>): URL {
  const next = new URL(url);
  for (const [name, value] of Object.entries(parameters)) next.searchParams.set(name, value);
  return next;
}

/** The next link that a page gives without any `paging` setting: in a `Link` header, or in a top-level field. */
export function nextLink(page: Omit<Page, 'records'>): URL | undefined {
  const inHeader = headerLink(page);
  if (inHeader) return inHeader;
  for (const key of LINK_KEYS) {
    const target = member(page.document, key);
    if (typeof target !== 'string' || target === '') continue;
    // A plain `nextLink` may hold a token rather than a URL. Following that needs `paging.cursor` with a `parameter`.
    if (key !== 'nextLink' || /^https?:|^\.*\/|\?/i.test(target)) return linkedUrl(target, page.url);
  }
  return undefined;
}

/** The target of `Link: <...>; rel="next"`. See https://www.rfc-editor.org/rfc/rfc8288#section-3 */
function headerLink({ headers, url }: ResponseHead): URL | undefined {
  const links = (headers.get('link') ?? '').matchAll(/<([^>]*)>((?:"[^"]*"|[^<"])*)/g);
  for (const [, target = '', parameters = ''] of links) {
    const [, quoted, bare] = /;\s*rel\s*=\s*(?:"([^"]*)"|([^\s;,]+))/i.exec(parameters) ?? [];
    const relations = (quoted ?? bare ?? '').toLowerCase().split(/\s+/);
    if (relations.includes('next')) return linkedUrl(target, url);
  }
  return undefined;
}

function linkedUrl(target: string, base: URL): URL {
  if (!URL.canParse(target, base.href)) throw new Rejection('Its link to the next page is no URL.');
  return new URL(target, base);
}

function cursorOf({ document, isTooLarge }: Page, path: string): string | undefined {
  if (isTooLarge) {
    throw new Rejection(`A page with a cursor may have ${sizeText(LIMITS.recordBytes)}. Ask for smaller pages.`);
  }
  if (document === undefined) throw new Rejection('A page with a cursor must be one JSON document.');
  const value = valueAt(document, parsePath(path));
  const isCursor =
    (typeof value === 'string' && value !== '') || typeof value === 'number' || value instanceof ExactNumber;
  return isCursor ? asText(value) : undefined;
}
