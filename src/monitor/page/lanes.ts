// Lays a graph out as `git log --graph` does: a row for each node, and beside the rows a lane for each node that is
// still to be read. Rows may then have any height, and a graph of any depth fits a phone.

export interface GraphNode {
  name: string;
  inputs: readonly string[];
}

export interface Row<Node> {
  node: Node;
  /** The lane of the node's dot. */
  lane: number;
  /** By lane, whose line enters the row at its top, and whose leaves it at its bottom. */
  above: readonly (Node | undefined)[];
  below: readonly (Node | undefined)[];
}

export function layOut<Node extends GraphNode>(nodes: readonly Node[]): Row<Node>[] {
  const ordered = depthFirst(nodes);
  let lanes: (Node | undefined)[] = [];
  return ordered.map((node, index) => {
    const isReadLater = ({ name }: Node): boolean =>
      ordered.slice(index + 1).some(({ inputs }) => inputs.includes(name));
    const above = lanes;
    lanes = above.map((other) => (other && isReadLater(other) ? other : undefined));
    // A node continues the lane of an input that ends here, so that a chain is a straight line.
    const ended = above.findIndex((other, lane) => other && !lanes[lane]);
    const lane = ended >= 0 ? ended : [...lanes, undefined].indexOf(undefined);
    lanes[lane] = isReadLater(node) ? node : undefined;
    return { node, lane, above, below: lanes };
  });
}

/** Each node as soon after its inputs as it can be, which keeps the lanes few and short. */
function depthFirst<Node extends GraphNode>(nodes: readonly Node[]): Node[] {
  const named = new Map(nodes.map((node) => [node.name, node]));
  const inputsOf = ({ inputs }: Node): Node[] => inputs.flatMap((name) => named.get(name) ?? []);
  const isStart = ({ inputs }: Node): boolean => inputs.length === 0;
  const placed = new Set<Node>();
  function place(node: Node): void {
    if (placed.has(node) || inputsOf(node).some((input) => !placed.has(input) && !isStart(input))) return;
    for (const one of [...inputsOf(node), node]) placed.add(one);
    for (const reader of nodes.filter(({ inputs }) => inputs.includes(node.name))) place(reader);
  }
  for (const node of nodes) place(node);
  // Only tables that read each other are left.
  return [...new Set([...placed, ...nodes])];
}
