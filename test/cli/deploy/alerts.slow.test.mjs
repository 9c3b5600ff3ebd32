import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { test } from 'node:test';
import { KUSTO_FOLDER } from '../../../scripts/kusto.mjs';

// scripts/test.mjs installs these. They define globals.
for (const file of ['bridge.min.js', 'Kusto.Language.Bridge.min.js'])
  createRequire(import.meta.url)(join(KUSTO_FOLDER, file));
const { GlobalState, KustoCode, Symbols } = globalThis.Kusto.Language;

/** The columns of Application Insights' tables that the queries may use. */
const TABLES = {
  customEvents: '(timestamp: datetime, name: string, customDimensions: dynamic, customMeasurements: dynamic)',
  traces: '(timestamp: datetime, message: string, severityLevel: int, customDimensions: dynamic)',
};
const tables = Object.entries(TABLES).map(([name, columns]) => Symbols.TableSymbol.From(columns).WithName(name));
const globals = GlobalState.Default.WithDatabase(new Symbols.DatabaseSymbol.ctor('insights', tables));

function faultsOf(query) {
  const found = KustoCode.ParseAndAnalyze(query, globals).GetDiagnostics();
  return Array.from({ length: found.Count }, (_, index) => found.getItem(index).Message);
}

test('the parser finds wrong syntax, tables, columns and types', () => {
  for (const query of [
    'traces | wher 1',
    'trace | count',
    'traces | where nope > 1',
    'traces | where message > ago(1d)',
  ])
    assert.notDeepEqual(faultsOf(query), [], query);
});

for (const name of readdirSync('infra/alerts')) {
  test(`Kusto accepts ${name}, which is deployed and explained`, () => {
    assert.deepEqual(faultsOf(readFileSync(`infra/alerts/${name}`, 'utf8')), []);
    assert.ok(readFileSync('infra/monitoring.bicep', 'utf8').includes(`loadTextContent('alerts/${name}')`));
    assert.match(readFileSync('docs/monitoring.md', 'utf8'), new RegExp(`^### ${name.replace('.kql', '')}$`, 'im'));
  });
}
