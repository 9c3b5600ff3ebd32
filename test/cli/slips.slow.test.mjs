import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { loadPipeline, shippedPipelineNames } from '../../dist/src/pipeline/load.js';
import { findingsOf } from '../support/check.mjs';
import { ROOT } from '../support/cli.mjs';

/** Places whose keys name fields, and places whose text does. */
const NAMES_IN_KEYS = /^(bronze\.pivot|silver\.(types|explode|rename|map)|optional|bronze\.schema(\..*)?\.properties)$/;
const NAMES_IN_TEXT = [
  /^bronze\.(records|keep\..*|unpack\..*|maps\..*|pivot\..*\.(name|value)|schema.*\.required\.\d+)$/,
  /^split\.by/,
  /^silver\.(where|drop|add|unique\.by|expect)/,
  /\.partitionBy\.\d+(\.day|\.hour)?$/,
  /^gold\.[^.]*\.(where|sql|select|groupBy|measures|window\.time|anomalies\.model\.features)/,
  /\.changes\.(key|order|row|deletedRow|time|operation\.column)(\.\d+)?$/,
];
const NOT_NAMES = /^(as|distinct|double|and|or|not|is|null)$/i;

/** Each copy of a value in which one name has a slip, with that name. */
function* slipsOf(value, place = []) {
  if (typeof value === 'string' && NAMES_IN_TEXT.some((pattern) => pattern.test(place.join('.')))) {
    for (const { 0: name, index } of value.matchAll(/'[^']*'|[\w$]+\(?/g)) {
      if (/^['\d]|\($/.test(name) || NOT_NAMES.test(name)) continue;
      yield [`${value.slice(0, index)}${name}q${value.slice(index + name.length)}`, `${name}q`, place];
    }
  }
  if (typeof value !== 'object' || value === null) return;
  const entries = Object.entries(value);
  const rebuilt = (index, entry) => {
    const changed = entries.with(index, entry);
    return Array.isArray(value) ? changed.map(([, item]) => item) : Object.fromEntries(changed);
  };
  for (const [index, [key, inner]] of entries.entries()) {
    if (NAMES_IN_KEYS.test(place.join('.'))) yield [rebuilt(index, [`${key}q`, inner]), `${key}q`, place];
    for (const [slipped, ...rest] of slipsOf(inner, [...place, key])) yield [rebuilt(index, [key, slipped]), ...rest];
  }
}

for (const name of shippedPipelineNames()) {
  test(`check names each slip in ${name}, and finds no mistake without one`, async () => {
    const folder = join(ROOT, 'pipelines/samples');
    const sample = join(
      folder,
      readdirSync(folder).find((file) => file.split('.')[0] === name),
    );
    const { definition } = loadPipeline(name);
    assert.deepEqual((await findingsOf(definition, [sample])).mistakes, []);
    const slips = [...slipsOf(definition)];
    assert.ok(slips.length >= 2);
    const missed = [];
    for (const [slipped, word, place] of slips) {
      const { mistakes } = await findingsOf(slipped, [sample]);
      if (!mistakes.some(({ text }) => text.includes(word))) missed.push(`${place.join('.')}: ${word}`);
    }
    assert.deepEqual(missed, []);
  });
}
