import { findColumn } from '../../delta/columns';
import type { Rows } from '../../delta/files/scan';
import { stage } from '../../delta/files/stage';
import type { DeltaTable } from '../../delta/table';
import { loadFunctions } from '../../engine/functions';
import { materializeRows } from '../../engine/parquet';
import { type Session, SqlError } from '../../engine/session';
import { identifier } from '../../engine/sql';
import type { StagedFiles } from '../../follow/derived-table';
import { textOf, unconverted } from '../../follow/fields/convert';
import { learn, type Probe, readField } from '../../follow/fields/reading';
import { codeAndReason, POSITION_COLUMNS, problemListOf, unnestProblems } from '../../follow/problems';
import { computedPath, ownColumn, project } from '../../follow/projection';
import type { Expressions } from '../../follow/sql/expressions';
import type { RewriteContext } from '../../follow/sql/place';
import { stored } from '../../follow/sql/results';
import { functionsIn } from '../../follow/sql/traits';
import type { Step } from '../../follow/step';
import { asSubquery, withViews } from '../../query/catalog';
import { nodesOf, type SqlNode } from '../../query/references';
import { namesOf, printSqlNode, statementTree } from '../../query/syntax';
import { dataColumn } from '../../schema/columns';
import { cleanName, NameRegister } from '../../schema/names';
import { type QueryFinding, QueryRewriter } from './query-rewriter';
import type { View, Viewed } from './scope';
import { inView, withSiblings } from './views';

/** Stages a query's result over some views, and records its problems. */
export function stageResult(
  sql: Expressions,
  step: Step,
  target: DeltaTable,
  query: string,
  views: readonly View[],
): Promise<Pick<StagedFiles, 'adds' | 'columns'>> {
  const { session } = sql;
  return withViews(session, views, async () => {
    const tree = await statementTree(session, query);
    await loadFunctions(session, functionsIn(tree));
    const { rewriter, node } = await rewritten(sql, tree, views, step.isolateFailingRows);
    const { fragments } = rewriter;
    const whole = withSiblings(node, tree, views, fragments);
    const text = whole === tree ? asSubquery(query) : await fragments.print(session, fragments.text(whole));

    const rows = await storedRows(sql, text);
    const adds = await stage(session, target, rows);
    const searches = new Set<string>();
    for (const finding of rewriter.findings) searches.add(await searchFor(session, rewriter, finding));
    // A query may read one row's value in several places.
    const once = 'QUALIFY _ingested_at IS NULL OR row_number() OVER (PARTITION BY found) = 1';
    if (searches.size > 0) await step.addProblems(session, `FROM (${unnestProblems([...searches])}) found ${once}`);
    await step.runChecks(sql);
    return { columns: rows.columns, adds };
  });
}

/** Rewrites the query again for as long as its tables show something that changes how a field is read. */
async function rewritten(
  { session, binding }: Expressions,
  tree: SqlNode,
  views: readonly View[],
  catches: boolean,
): Promise<{ rewriter: QueryRewriter; node: SqlNode }> {
  const names = await namesOfItems(session, tree);
  for (;;) {
    const probes = new Map<View, Probe[]>();
    const read: RewriteContext['read'] = (field, use) => {
      const origin = rewriter.origins.get(field) as Viewed;
      const own = readField(inView(origin), use, binding.facts, false).probes;
      probes.set(origin.view, [...(probes.get(origin.view) ?? []), ...own]);
      return readField(field, use, binding.facts, false);
    };
    const rewriter = new QueryRewriter(read, catches, names);
    const node = rewriter.query(tree, { views, ctes: [], froms: [] });
    const known = binding.facts.size;
    for (const [view, wanted] of probes) await learn(session, view.rows.sql, wanted, binding.facts);
    if (binding.facts.size === known) return { rewriter, node };
  }
}

/** A column is named after its expression as the pipeline wrote it. */
async function namesOfItems(session: Session, tree: SqlNode): Promise<Map<SqlNode, string>> {
  const items = [...nodesOf(tree)].flatMap((node) => (node.select_list ?? []) as SqlNode[]);
  const names = new Map<SqlNode, string>();
  for (const item of items.filter(({ alias, class: kind }) => !alias && kind !== 'STAR')) {
    names.set(item, namesOf(item).at(-1) ?? (await printSqlNode(session, item)));
  }
  return names;
}

async function storedRows(sql: Expressions, query: string): Promise<Rows> {
  const described = await sql.session.describe(query);
  const results = described.map(({ type }, index) => stored(`#${index + 1}`, type));
  // Kept, since the checks would run the query again.
  const mustKeep = results.some(({ unstorable }) => unstorable);
  const from = mustKeep ? `FROM ${await materializeRows(sql.session, query, described.length)}` : query;
  const names = new NameRegister([]);
  const columns = results.map(({ type, sql: value, unstorable }, index) => {
    const { name } = described[index] as { name: string };
    if (unstorable) sql.check({ sql: from, columns: [] }, { part: 'sql', name }, unstorable);
    return { column: dataColumn(names.claim(cleanName(name)), type, computedPath(name)), sql: value };
  });
  return project(from, columns);
}

/** A query for a finding's problems. Where its rows cannot be selected by themselves, its field's whole table is searched. */
async function searchFor(session: Session, rewriter: QueryRewriter, finding: QueryFinding): Promise<string> {
  const { fragments } = rewriter;
  const problem = codeAndReason(finding.problem);
  const cases = problemListOf([{ when: 'true', expression: 'sql', value: finding.value, ...problem }]);
  const { alias = '', view } = finding.positioned ?? {};
  const position = POSITION_COLUMNS.filter(({ name }) => view && findColumn(view.rows.columns, name));
  const members = [`_silt_cases: ${cases}`, ...position.map(({ name }) => `${name}: ${identifier(alias)}.${name}`)];
  const origin = finding.field && rewriter.origins.get(finding.field);
  try {
    const found = await fragments.print(session, finding.over(`{${members.join(', ')}}`, finding.when()));
    const search = `SELECT unnest(_silt_found) FROM (${found})`;
    await session.describe(search);
    return search;
  } catch (error) {
    if (!(error instanceof SqlError) || !origin || !finding.type) throw error;
  }
  const { members: own } = inView(origin);
  const test = { when: unconverted(own, finding.type) ?? 'false', expression: 'sql', value: textOf(own), ...problem };
  const positions = POSITION_COLUMNS.map((column) => `${ownColumn(origin.view.rows, column)} AS ${column.name}`);
  return `SELECT ${problemListOf([test])} AS _silt_cases, ${positions} FROM (${origin.view.rows.sql}) WHERE ${test.when}`;
}
