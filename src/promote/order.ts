import type { Finding } from '../findings/finding';
import { sqlNameOf, TableGraph } from '../lake/table-graph';
import { foldCase } from '../schema/names';
import type { Updater } from './updaters';

/** The graph of some tables, with the updater of each. */
export interface UpdaterGraph {
  tables: TableGraph;
  /** Each comes after the tables that it reads. Those in a cycle are left out. */
  updaters: Updater[];
  /** For each updater, the updaters of the tables that it reads. */
  reads: Map<Updater, Updater[]>;
  /** Groups of tables that read each other, and so cannot be updated. */
  cycles: Updater[][];
}

export async function inDependencyOrder(all: readonly Updater[]): Promise<UpdaterGraph> {
  const inputs = new Map<string, string[]>();
  // Two pipelines may define one table. Both get their turn, and the one that does not own it is refused then.
  const byName = new Map<string, Updater[]>();
  for (const updater of all) {
    const name = sqlNameOf(updater.target);
    inputs.set(name, [...(inputs.get(name) ?? []), ...(await updater.inputs())]);
    byName.set(name, [...(byName.get(name) ?? []), updater]);
  }
  const tables = new TableGraph(inputs);
  const updatersOf = (names: readonly string[]): Updater[] => names.flatMap((name) => byName.get(name) ?? []);
  return {
    tables,
    updaters: updatersOf(tables.order),
    reads: new Map(all.map((updater) => [updater, updatersOf(tables.inputsOf(sqlNameOf(updater.target)))])),
    cycles: tables.cycles.map(updatersOf),
  };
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
export function withDownstream({ tables, updaters }: UpdaterGraph, table: string): Updater[] {
  const named = updaterOf(updaters, table);
  // A window table and its table of late rows share one definition, so they are chosen together.
  const first = updaters.filter(
    ({ configPath, destination }) =>
      destination === named?.destination && configPath.join() === named.configPath.join(),
  );
  const chosen = tables.withDownstream(first.map(({ target }) => sqlNameOf(target)));
  return updaters.filter(({ target }) => chosen.has(sqlNameOf(target)));
}
