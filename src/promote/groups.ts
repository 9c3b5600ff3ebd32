import { sqlNameOf, TableGraph } from '../lake/table-graph';
import type { Destination } from '../pipeline/destination';
import { namesItsInputs } from '../pipeline/from';
import type { Pipeline } from '../pipeline/pipeline';
import { inDependencyOrder } from './order';
import { allUpdatersOf } from './updaters';

// Finds which bronze tables' pipelines read each other's tables, and so must be promoted together.

export function mayReadOtherPipelines({ definition }: Pipeline): boolean {
  return Object.values(definition.gold ?? {}).some(namesItsInputs);
}

/** Groups the destinations so that no table reads one of another group. */
export async function connectedGroups(destinations: readonly Destination[]): Promise<Destination[][]> {
  const groupOf = new Map(destinations.map((destination) => [destination, [destination]]));
  if (destinations.length > 1 && destinations.some(({ pipeline }) => mayReadOtherPipelines(pipeline))) {
    const graph = await graphOf(destinations);
    const byName = new Map(destinations.map((destination) => [nodeOf(destination), destination]));
    for (const destination of destinations) {
      for (const other of graph.inputsOf(nodeOf(destination)).flatMap((name) => byName.get(name) ?? [])) {
        const members = [...(groupOf.get(destination) ?? []), ...(groupOf.get(other) ?? [])];
        const joined = destinations.filter((member) => members.includes(member));
        for (const member of joined) groupOf.set(member, joined);
      }
    }
  }
  return [...new Set(groupOf.values())];
}

/** Those of the destinations that a commit to a bronze table can reach, its own included. */
export async function reachedFrom(bronze: string, destinations: readonly Destination[]): Promise<Destination[]> {
  const reached = (await graphOf(destinations)).withDownstream([`bronze.${bronze}`]);
  return destinations.filter((destination) => reached.has(nodeOf(destination)));
}

/** The graph in which all of a destination's tables are one, named after its bronze table. */
async function graphOf(destinations: readonly Destination[]): Promise<TableGraph> {
  const updaters = await Promise.all(destinations.map(allUpdatersOf));
  const { tables } = await inDependencyOrder(updaters.flat());
  const nodes = new Map<string, string>();
  for (const [index, destination] of destinations.entries())
    for (const { target } of updaters[index] ?? []) nodes.set(sqlNameOf(target), nodeOf(destination));
  // Quarantine is written with its bronze table, and a problems table with the table that has the problems.
  const nodeOfInput = (input: string): string =>
    nodes.get(input) ??
    nodes.get(tables.find(input.replace(/_problems$/i, '')) ?? '') ??
    input.replace(/^quarantine\./, 'bronze.');
  const inputs = destinations.map((destination, index): [string, string[]] => [
    nodeOf(destination),
    (updaters[index] ?? []).flatMap(({ target }) => tables.inputsOf(sqlNameOf(target)).map(nodeOfInput)),
  ]);
  return new TableGraph(new Map(inputs));
}

function nodeOf({ table }: Destination): string {
  return `bronze.${table}`;
}
