import { identifier } from '../../../engine/sql';
import type { SqlNode } from '../../../query/references';
import { columnNode, namesOf, printSqlNode, replacingNodes } from '../../../query/syntax';
import { foldCase } from '../../../schema/names';
import { type Compilation, ownNodesOf } from './compilation';
import type { Scope } from './scope';

/** One column of a SELECT's result. */
export interface Output {
  name: string;
  node: SqlNode;
}

/** The items of a SELECT, as written and as columns. The binder says which columns a `*` or a `COLUMNS(…)` stands for. */
export class SelectList {
  /** As written, except that an expression over `COLUMNS(…)` is there once for each of those columns. */
  readonly items: SqlNode[] = [];
  readonly #compilation: Compilation;
  readonly #scope: Scope;
  readonly #from: string;

  private constructor(compilation: Compilation, scope: Scope, from: string) {
    this.#compilation = compilation;
    this.#scope = scope;
    this.#from = from;
  }

  static async of(
    compilation: Compilation,
    written: readonly SqlNode[],
    from: SqlNode,
    scope: Scope,
  ): Promise<SelectList> {
    const list = new SelectList(compilation, scope, await compilation.printFrom(from));
    for (const item of written) list.items.push(...(await list.#forEachColumn(item)));
    return list;
  }

  /** The item that was given a name with AS. */
  aliased(name: string): SqlNode | undefined {
    return this.items.findLast((item) => item.class !== 'STAR' && foldCase(String(item.alias)) === foldCase(name));
  }

  /** The name that DuckDB gives an item as the pipeline wrote it. */
  async nameOf(item: SqlNode): Promise<string> {
    return String(
      item.alias || (namesOf(item).at(-1) ?? (await printSqlNode(this.#compilation.statement.session, item))),
    );
  }

  /** Every column of the result, for a clause that refers to them by number. */
  async outputs(): Promise<Output[]> {
    const outputs: Output[] = [];
    for (const item of this.items) {
      if (item.class !== 'STAR') {
        outputs.push({ name: await this.nameOf(item), node: item });
        continue;
      }
      const replacements = item.replace_list as { key: string; value: SqlNode }[];
      const qualifier = item.relation_name ? [String(item.relation_name)] : [];
      for (const name of await this.#namesOf({ ...item, replace_list: [], rename_list: [] })) {
        const replacement = replacements.find(({ key }) => foldCase(key) === foldCase(name))?.value;
        outputs.push({ name, node: replacement ?? columnNode(...qualifier, name) });
      }
    }
    return outputs;
  }

  async #namesOf(star: SqlNode, alias = ''): Promise<string[]> {
    const sql = await printSqlNode(this.#compilation.statement.session, star);
    const bound = await this.#scope.bind(`SELECT ${sql} ${alias && `AS ${identifier(alias)}`} FROM ${this.#from}`);
    return bound?.columns.map(({ name }) => name) ?? [];
  }

  async #forEachColumn(item: SqlNode): Promise<SqlNode[]> {
    const nodes = ownNodesOf(item);
    const stars = nodes.filter((node) => node.class === 'STAR' && node.columns === true && node !== item);
    const [star] = stars;
    if (!star || nodes.some(({ type }) => type === 'OPERATOR_UNPACK')) return [item];
    const columns = await this.#namesOf(star);
    const aliases = item.alias ? await this.#namesOf(star, String(item.alias)) : columns;
    const qualifier = star.relation_name ? [String(star.relation_name)] : [];
    if (columns.length === 0) return [item];
    return columns.map((name, index) => ({
      ...replacingNodes(item, (node) => (stars.includes(node) ? columnNode(...qualifier, name) : undefined)),
      alias: aliases[index],
    }));
  }
}
