import type { DeltaTable } from '../delta/table';
import type { Finding } from '../findings/finding';
import { placeOf } from '../lake/lake';
import { fold } from '../schema/names';
import type { Updater } from './followers';

/** Some tables' updaters, each after those that it reads. */
export interface Ordered {
  updaters: Updater[];
  /** For each updater, those among them that it reads. */
  reads: Map<Updater, Updater[]>;
  /** SQL tables that read each other, and so are in no order. */
  circles: Updater[][];
}

export async function inOrder(all: readonly Updater[]): Promise<Ordered> {
  const reads = new Map<Updater, Updater[]>();
  const byName = new Map(all.map((updater) => [nameOf(updater.target), updater]));
  for (const updater of all) {
    const inputs = await updater.inputs();
    reads.set(
      updater,
      inputs.flatMap((name) => byName.get(name) ?? (name.startsWith('bronze.') ? [] : (updaterOf(all, name) ?? []))),
    );
  }
  const ordered: Ordered = { updaters: [], reads, circles: [] };
  const visited = new Set<Updater>();
  function visit(updater: Updater, way: readonly Updater[]): void {
    if (way.includes(updater)) ordered.circles.push(way.slice(way.indexOf(updater)));
    if (visited.has(updater)) return;
    visited.add(updater);
    for (const input of reads.get(updater) ?? []) visit(input, [...way, updater]);
    if (!ordered.circles.some((circle) => circle.includes(updater))) ordered.updaters.push(updater);
  }
  for (const updater of all) visit(updater, []);
  return ordered;
}

/** As in SQL, another case will do where none has the very name. */
export function updaterOf(updaters: readonly Updater[], name: string): Updater | undefined {
  return (
    updaters.find(({ target }) => nameOf(target) === name) ??
    updaters.find(({ target }) => fold(nameOf(target)) === fold(name))
  );
}

export function cycleFinding(circle: readonly Updater[]): Finding {
  return { code: 'sql_tables_form_cycle', args: { tables: circle.map(({ target }) => target.name) } };
}

/** The updater of a table, and those of all that are made from it. */
export function withFollowers({ updaters, reads }: Ordered, table: string): Updater[] {
  const named = updaterOf(updaters, table);
  // Windows and their late rows are made by one definition.
  const chosen = new Set(
    updaters.filter(
      ({ place, destination }) => destination === named?.destination && place.join() === named.place.join(),
    ),
  );
  for (const updater of updaters) {
    if (reads.get(updater)?.some((input) => chosen.has(input))) chosen.add(updater);
  }
  return updaters.filter((updater) => chosen.has(updater));
}

/** As a query names it. */
function nameOf(table: DeltaTable): string {
  const { layer, name } = placeOf(table);
  return `${layer}.${name}`;
}
