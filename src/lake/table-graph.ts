import { foldCase } from '../schema/names';

/**
 * Which table reads which, by their names in SQL, such as `silver.orders`. Commands build it from pipeline files, and
 * status from the inputs that tables have recorded.
 */
export class TableGraph {
  /** Each table comes after those that it reads, and otherwise as given. Tables in a cycle are left out. */
  readonly order: string[] = [];
  /** In each cycle a table reads the next, and the last reads the first. */
  readonly cycles: string[][] = [];
  readonly #inputs = new Map<string, readonly string[]>();
  readonly #byFoldedName = new Map<string, string>();

  /** `inputs` has each table that is made, with the names that it reads. */
  constructor(inputs: ReadonlyMap<string, readonly string[]>) {
    for (const [table, names] of inputs) {
      this.#inputs.set(table, names);
      if (!this.#byFoldedName.has(foldCase(table))) this.#byFoldedName.set(foldCase(table), table);
    }
    const visited = new Set<string>();
    for (const table of inputs.keys()) this.#visit(table, [], visited);
  }

  /** The table that a name means, if the graph makes it. An exact match wins; otherwise case is ignored, as in SQL. */
  find(name: string): string | undefined {
    return this.#inputs.has(name) ? name : this.#byFoldedName.get(foldCase(name));
  }

  /** All that a table reads, whether the graph makes it or not. */
  inputsOf(table: string): string[] {
    return [...new Set(this.#inputs.get(table)?.map((name) => this.find(name) ?? name))];
  }

  /** Some tables and all that is made from them, like `table+` in dbt. The tables need not be made in this graph. */
  withDownstream(tables: Iterable<string>): Set<string> {
    const chosen = new Set([...tables].map((name) => this.find(name) ?? name));
    const readers = new Map<string, string[]>();
    const keyOf = (name: string): string => this.find(name) ?? foldCase(name);
    for (const table of this.#inputs.keys()) {
      for (const input of this.inputsOf(table).map(keyOf)) readers.set(input, [...(readers.get(input) ?? []), table]);
    }
    for (const table of chosen) for (const reader of readers.get(keyOf(table)) ?? []) chosen.add(reader);
    return chosen;
  }

  #visit(table: string, path: readonly string[], visited: Set<string>): void {
    if (path.includes(table)) this.cycles.push(path.slice(path.indexOf(table)));
    if (visited.has(table) || !this.#inputs.has(table)) return;
    visited.add(table);
    for (const input of this.inputsOf(table)) this.#visit(input, [...path, table], visited);
    if (!this.cycles.some((cycle) => cycle.includes(table))) this.order.push(table);
  }
}

/** The name in SQL of the table in a folder, such as `silver/orders`. A hidden table gives that of the table around it. */
export function sqlNameOf({ root }: { root: string }): string {
  return root.split('/').slice(0, 2).join('.');
}
