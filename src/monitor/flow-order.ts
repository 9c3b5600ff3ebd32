interface Reader {
  name: string;
  inputs: readonly string[];
}

/** Keeps the given order, except that each table comes after those that it reads. */
export function inputsFirst<Table extends Reader>(tables: readonly Table[]): Table[] {
  const [visited, ordered] = [new Set<Table>(), [] as Table[]];
  function visit(table: Table): void {
    if (visited.has(table)) return;
    visited.add(table);
    for (const input of tables.filter(({ name }) => table.inputs.includes(name))) visit(input);
    ordered.push(table);
  }
  for (const table of tables) visit(table);
  return ordered;
}
