import type { DeltaTable } from '../delta/table';
import type { Finding } from '../findings/finding';
import { layerAndNameOf } from '../lake/lake';
import { foldCase } from '../schema/names';
import type { Updater } from './updaters';

/** The dependency graph of some tables. */
export interface UpdaterGraph {
  /** Each comes after the tables that it reads. Those in a cycle are left out. */
  updaters: Updater[];
  /** For each updater, the updaters of the tables that it reads. */
  reads: Map<Updater, Updater[]>;
  /** Groups of SQL tables that read each other, and so cannot be updated. */
  cycles: Updater[][];
}

export async function inDependencyOrder(all: readonly Updater[]): Promise<UpdaterGraph> {
  const reads = new Map<Updater, Updater[]>();
  const byName = new Map(all.map((updater) => [sqlNameOf(updater.target), updater]));
  for (const updater of all) {
    const inputs = await updater.inputs();
    reads.set(
      updater,
      inputs.flatMap((name) => byName.get(name) ?? (name.startsWith('bronze.') ? [] : (updaterOf(all, name) ?? []))),
    );
  }
  const graph: UpdaterGraph = { updaters: [], reads, cycles: [] };
  const visited = new Set<Updater>();
  function visit(updater: Updater, path: readonly Updater[]): void {
    if (path.includes(updater)) graph.cycles.push(path.slice(path.indexOf(updater)));
    if (visited.has(updater)) return;
    visited.add(updater);
    for (const input of reads.get(updater) ?? []) visit(input, [...path, updater]);
    if (!graph.cycles.some((cycle) => cycle.includes(updater))) graph.updaters.push(updater);
  }
  for (const updater of all) visit(updater, []);
  return graph;
}

/** Finds a table's updater by name. An exact match wins; otherwise case is ignored, as in SQL. */
export function updaterOf(updaters: readonly Updater[], name: string): Updater | undefined {
  return (
    updaters.find(({ target }) => sqlNameOf(target) === name) ??
    updaters.find(({ target }) => foldCase(sqlNameOf(target)) === foldCase(name))
  );
}

export function cycleFinding(cycle: readonly Updater[]): Finding {
  return { code: 'sql_tables_form_cycle', args: { tables: cycle.map(({ target }) => target.name) } };
}

/** The updaters of a table and of everything downstream of it, like `table+` in dbt. */
export function withDownstream({ updaters, reads }: UpdaterGraph, table: string): Updater[] {
  const named = updaterOf(updaters, table);
  // A window table and its table of late rows share one definition, so they are chosen together.
  const chosen = new Set(
    updaters.filter(
      ({ configPath, destination }) =>
        destination === named?.destination && configPath.join() === named.configPath.join(),
    ),
  );
  for (const updater of updaters) {
    if (reads.get(updater)?.some((input) => chosen.has(input))) chosen.add(updater);
  }
  return updaters.filter((updater) => chosen.has(updater));
}

/** A table's name in a query, such as `silver.orders`. */
function sqlNameOf(table: DeltaTable): string {
  const { layer, name } = layerAndNameOf(table);
  return `${layer}.${name}`;
}
