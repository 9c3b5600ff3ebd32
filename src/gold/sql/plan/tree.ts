import type { Session } from '../../../engine/session';
import type { TableReference } from '../../../lake/find-table';
import { nodesOf, referenceOf, type SqlNode } from '../../../query/references';
import { namesOf, printSqlNode, replacingNodes, statementTree } from '../../../query/syntax';
import { foldCase } from '../../../schema/names';

// Puts a query's syntax tree into the form that plans are made from.

/** A query in which each mention of a lake table is an input of its own, so that a self-join is an ordinary join. */
export interface PreparedQuery {
  /** Each node of a lake table has the member `input`, an index into `inputs`. */
  tree: SqlNode;
  inputs: TableReference[];
}

export async function prepareQuery(session: Session, written: SqlNode): Promise<PreparedQuery> {
  // A column is named after its expression as the pipeline wrote it, so that is settled before anything is changed.
  const names = new Map<SqlNode, string>();
  for (const item of [...nodesOf(written)].flatMap((node) => (node.select_list ?? []) as SqlNode[])) {
    const isNamed =
      item.alias ||
      namesOf(item).length > 0 ||
      [...nodesOf(item)].some((node) => node.class === 'STAR' && (node === item || node.columns));
    if (!isNamed) names.set(item, await printSqlNode(session, item));
  }
  const named = (tree: SqlNode): SqlNode =>
    replacingNodes(tree, (node) =>
      names.has(node) && node !== tree ? { ...named(node), alias: names.get(node) } : undefined,
    );

  const subquery = (await statementTree(session, 'FROM (SELECT 1)')).from_table as SqlNode;
  const isRecursive = [...nodesOf(written)].some(({ type }) => type === 'RECURSIVE_CTE_NODE');
  const inlined = isRecursive ? named(written) : withoutCtes(named(written), new Map(), subquery);
  const inputs: TableReference[] = [];
  const tree = replacingNodes(inlined, (node) => {
    const reference = referenceOf(node);
    return reference && { ...node, input: inputs.push(reference) - 1 };
  });
  return { tree, inputs };
}

interface CommonTable {
  query: SqlNode;
  columns: string[];
}

/** The tree with a subquery wherever it names an entry of a WITH. */
function withoutCtes(tree: SqlNode, outer: ReadonlyMap<string, CommonTable>, subquery: SqlNode): SqlNode {
  return replacingNodes(tree, (node) => {
    const entries = ((node.cte_map as SqlNode | undefined)?.map ?? []) as { key: string; value: SqlNode }[];
    if (entries.length > 0) {
      const visible = new Map(outer);
      for (const { key, value } of entries) {
        const query = withoutCtes((value.query as SqlNode).node as SqlNode, new Map(visible), subquery);
        visible.set(foldCase(key), { query, columns: value.aliases as string[] });
      }
      return withoutCtes({ ...node, cte_map: { map: [] } }, visible, subquery);
    }
    const found =
      node.type === 'BASE_TABLE' && !node.schema_name ? outer.get(foldCase(String(node.table_name))) : undefined;
    if (!found) return undefined;
    const own = node.column_name_alias as string[];
    return {
      ...subquery,
      alias: node.alias || node.table_name,
      sample: node.sample,
      subquery: { ...(subquery.subquery as SqlNode), node: found.query },
      column_name_alias: [...own, ...found.columns.slice(own.length)],
    };
  });
}

/** The inputs that a part of a tree mentions. */
export function inputsIn(part: unknown): number[] {
  return [...nodesOf(part)].flatMap((node) =>
    node.type === 'BASE_TABLE' && typeof node.input === 'number' ? node.input : [],
  );
}
