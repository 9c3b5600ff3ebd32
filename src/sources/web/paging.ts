import { readFileSync, statSync } from 'node:fs';
import { Rejection } from '../../errors';
import type { Source } from '../../pipeline/definition';
import { asText } from '../../schema/types';
import { decodeBody } from '../../shape/encoding';
import { ExactNumber, type Json, member, parseJson } from '../../shape/json';
import { LIMITS, sizeText } from '../../shape/limits';
import { parsePath } from '../../shape/paths';
import type { Answer } from './http';

export interface Page extends Answer {
  file: string;
  records: number;
}

export interface Pager {
  first: URL;
  next(page: Page): URL | undefined;
}

export function pagerFor(url: URL, paging: Source['paging'] = {}): Pager {
  if (paging.offset) return offsetPager(url, paging.offset);
  const { cursor } = paging;
  if (!cursor) return { first: url, next: nextLink };
  return {
    first: url,
    next(page) {
      const value = cursorOf(page.file, cursor.path);
      if (value === undefined) return undefined;
      return cursor.parameter ? withParameters(url, { [cursor.parameter]: value }) : linkedUrl(value, page.url);
    },
  };
}

/** Servers cap the size of a page, so a short page proves nothing. Only an empty one ends the pull. */
function offsetPager(url: URL, options: NonNullable<NonNullable<Source['paging']>['offset']>): Pager {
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

function withParameters(url: URL, parameters: Record<string, string>): URL {
  const next = new URL(url);
  for (const [name, value] of Object.entries(parameters)) next.searchParams.set(name, value);
  return next;
}

/** See RFC 8288. */
export function nextLink({ headers, url }: Answer): URL | undefined {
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

function cursorOf(file: string, path: string): string | undefined {
  if (statSync(file).size > LIMITS.recordBytes) {
    throw new Rejection(`A page with a cursor may have ${sizeText(LIMITS.recordBytes)}. Ask for smaller pages.`);
  }
  let page: Json;
  try {
    const text = decodeBody(readFileSync(file)).toString().trim();
    page = parseJson(text || 'null');
  } catch {
    throw new Rejection('A page with a cursor must be one JSON document.');
  }
  const value = parsePath(path).reduce<Json | undefined>(member, page);
  const isCursor =
    (typeof value === 'string' && value !== '') || typeof value === 'number' || value instanceof ExactNumber;
  return isCursor ? asText(value) : undefined;
}
