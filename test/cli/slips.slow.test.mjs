import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { loadPipeline, shippedPipelineNames } from '../../dist/src/pipeline/load.js';
import { findingsOf } from '../support/check.mjs';
import { ROOT } from '../support/cli.mjs';

/** The paths in a pipeline file where an object's keys name fields, and those where a string does. */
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

/** Each copy of a value in which one name has a typo, with that name and its path. */
function* typosOf(value, configPath = []) {
  if (typeof value === 'string' && NAMES_IN_TEXT.some((pattern) => pattern.test(configPath.join('.')))) {
    for (const { 0: name, index } of value.matchAll(/'[^']*'|[\w$]+\(?/g)) {
      if (/^['\d]|\($/.test(name) || NOT_NAMES.test(name)) continue;
      yield [`${value.slice(0, index)}${name}q${value.slice(index + name.length)}`, `${name}q`, configPath];
    }
  }
  if (typeof value !== 'object' || value === null) return;
  const entries = Object.entries(value);
  const rebuilt = (index, entry) => {
    const changed = entries.with(index, entry);
    return Array.isArray(value) ? changed.map(([, item]) => item) : Object.fromEntries(changed);
  };
  for (const [index, [key, inner]] of entries.entries()) {
    if (NAMES_IN_KEYS.test(configPath.join('.'))) yield [rebuilt(index, [`${key}q`, inner]), `${key}q`, configPath];
    for (const [misspelt, ...rest] of typosOf(inner, [...configPath, key]))
      yield [rebuilt(index, [key, misspelt]), ...rest];
  }
}

for (const name of shippedPipelineNames()) {
  test(`check names each typo in ${name}, and finds no mistake without one`, async () => {
    const folder = join(ROOT, 'pipelines/samples');
    const sample = join(
      folder,
      readdirSync(folder).find((file) => file.split('.')[0] === name),
    );
    const { definition } = loadPipeline(name);
    assert.deepEqual((await findingsOf(definition, [sample])).mistakes, []);
    const typos = [...typosOf(definition)];
    assert.ok(typos.length >= 2);
    const missed = [];
    for (const [misspelt, word, configPath] of typos) {
      const { mistakes } = await findingsOf(misspelt, [sample]);
      if (!mistakes.some(({ text }) => text.includes(word))) missed.push(`${configPath.join('.')}: ${word}`);
    }
    assert.deepEqual(missed, []);
  });
}
