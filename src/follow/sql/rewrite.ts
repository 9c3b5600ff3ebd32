import { familyOfSqlType, functionNamed } from '../../engine/functions';
import { identifier } from '../../engine/sql';
import type { Problem } from '../../findings/problems';
import { nodesOf, type SqlNode } from '../../query/references';
import {
  calledFunctionName,
  childrenOf,
  columnNode,
  constantOf,
  namesOf,
  SqlFragments,
  sameIfEqual,
  withNodeMembers,
} from '../../query/syntax';
import { ExactNumber } from '../../shape/json/values';
import { textOf, textOfDouble } from '../fields/convert';
import type { Field } from '../fields/field';
import { type Use, unreadableProblem } from '../fields/reading';
import { timeOfText } from '../fields/times';
import { guardedBy, hiding, type PossibleProblem, type RewriteContext } from './place';
import { canBeTried, fieldsIn, inputsOf, LAMBDA_FUNCTIONS, mayFail } from './traits';
import { argumentUse, branchesOf, castType, comparedUse, type FieldAt, kindOf, mergedUse } from './uses';

/** Makes each name in an expression read its whole field, and each failure cost only its own value. */
export class Rewriter {
  readonly fragments: SqlFragments = new SqlFragments();

  /** As `rewrite`, and null where it fails. Each side of an AND or OR fails alone, since the other may decide. */
  guarded(node: SqlNode, use: Use, place: RewriteContext): SqlNode {
    if (!place.catches || !canBeTried(node)) return this.rewrite(node, use, { ...place, catches: false });
    if (node.class === 'CONJUNCTION') return this.#conjunction(node, place, true);
    const result = this.rewrite(node, use, place);
    if (!mayFail(node)) return result;
    const sql = this.fragments.text(result);
    this.#find(place, `TRY({v: ${sql}}) IS NULL`, {
      value: inputsOf(node, place.fieldAt),
      problem: { code: 'calculation_failed', args: {} },
    });
    return this.#replaced(node, `TRY(${sql})`);
  }

  /** Gives the node itself if nothing changes. */
  rewrite(node: SqlNode, use: Use, place: RewriteContext): SqlNode {
    const field = place.fieldAt(node);
    if (field) return this.#field(node, field, use, place);
    return this.#fitted(node, this.#parts(node, use, place), use, place);
  }

  /** Rewrites every expression in a part of a tree. */
  within<Part>(part: Part, use: Use, place: RewriteContext): Part {
    if (typeof part !== 'object' || part === null || part instanceof ExactNumber) return part;
    if (Array.isArray(part))
      return sameIfEqual(
        part,
        part.map((item) => this.within(item, use, place)),
      ) as Part;
    const node = part as SqlNode;
    return (node.class ? this.rewrite(node, use, place) : this.#members(node, use, place)) as Part;
  }

  #members(node: SqlNode, use: Use, place: RewriteContext): SqlNode {
    const members = Object.entries(node).map(([key, value]) => [key, this.within(value, use, place)]);
    return withNodeMembers(node, Object.fromEntries(members));
  }

  #parts(node: SqlNode, use: Use, place: RewriteContext): SqlNode {
    const { fieldAt } = place;
    const children = childrenOf(node);
    const each = (keys: readonly string[], inner: Use): SqlNode =>
      withNodeMembers(node, Object.fromEntries(keys.map((key) => [key, this.within(node[key], inner, place)])));
    const compared = (...keys: string[]): SqlNode => {
      const operands = keys.flatMap((key) => node[key]) as SqlNode[];
      return each(keys, comparedUse(operands, /LESS|GREATER|BETWEEN/.test(String(node.type)), fieldAt));
    };

    if (branchesOf(node))
      return this.#alternatives(node, mergedUse(branchesOf(node) as SqlNode[], use, fieldAt), place);
    switch (node.class) {
      case 'CONSTANT': {
        const constant = constantOf(node);
        // Printed as it is, a double would be read back as a decimal.
        return constant?.type === 'DOUBLE' ? this.#replaced(node, `'${constant.text}'::DOUBLE`) : node;
      }
      case 'COMPARISON':
        return compared('left', 'right');
      case 'BETWEEN':
        return compared('input', 'lower', 'upper');
      case 'CONJUNCTION':
        return this.#conjunction(node, place, false);
      case 'CAST':
        return this.#cast(node, place);
      case 'FUNCTION':
      case 'WINDOW':
        return this.#call(node, use, place);
      // Not an argument, and so the JSON operator `->`.
      case 'LAMBDA':
      case 'COLLATE':
        return this.#members(node, 'text', place);
      case 'SUBQUERY':
        return this.#subquery(node, place);
    }
    if (/^COMPARE_(NOT_)?IN$/.test(String(node.type))) return compared('children');
    if (/^OPERATOR_IS_(NOT_)?NULL$/.test(String(node.type))) return each(['children'], 'identity');
    if (node.type === 'OPERATOR_NOT') return each(['children'], 'boolean');
    // The pipeline asks for a null, and no problem.
    if (node.type === 'OPERATOR_TRY') return this.#members(node, use, { ...place, findings: [], catches: false });
    if (!/^ARRAY_(EXTRACT|SLICE)$/.test(String(node.type))) return this.#members(node, 'value', place);
    const parts = children.map((child, index) =>
      fieldAt(child) ? this.rewrite(child, index === 0 ? 'text' : 'whole', place) : this.rewrite(child, 'value', place),
    );
    return withNodeMembers(node, { children: sameIfEqual(children, parts) });
  }

  #field(node: SqlNode, field: Field, use: Use, place: RewriteContext): SqlNode {
    const { sql, type, signature, unreadable } = place.read(field, use);
    if (unreadable)
      this.#find(place, unreadable, {
        field,
        type: signature,
        value: textOf(field.members),
        problem: unreadableProblem(field.name, type),
      });
    const isItself = sql.toLowerCase() === namesOf(node).map(identifier).join('.').toLowerCase();
    return isItself ? node : this.#replaced(node, sql);
  }

  /** Keeps a calculation's result the same when its whole numbers have been folded into doubles. */
  #fitted(original: SqlNode, node: SqlNode, use: Use, place: RewriteContext): SqlNode {
    const isDivision = calledFunctionName(original) === '//';
    const needsFitting = isDivision || use === 'whole' || use === 'spelling';
    if (!needsFitting || kindOf(original, place.fieldAt) !== 'number') return node;
    const readsDouble = (field: Field): boolean => field.numberTypes.includes('double') || field.held.has('text');
    if (!fieldsIn(original, place.fieldAt).some(readsDouble)) return node;

    const text = this.fragments.text(node);
    const value = isDivision ? `trunc(${text})` : text;
    if (use === 'spelling') {
      const spelt = `CASE WHEN typeof(${value}) = 'DOUBLE' THEN ${textOfDouble(`${value}::DOUBLE`)} ELSE ${value}::VARCHAR END`;
      return this.#replaced(original, spelt);
    }
    // A cast has the type that the pipeline wants.
    if (use !== 'whole' || original.class === 'CAST') return isDivision ? this.#replaced(original, value) : node;
    const problem: Problem = { code: 'whole_number_needed', args: {} };
    if (place.catches) this.#find(place, `TRY(${value} <> trunc(${value}))`, { value: `${value}::VARCHAR`, problem });
    return this.#replaced(original, `CASE WHEN ${value} = trunc(${value}) THEN ${value}::BIGINT END`);
  }

  #conjunction(node: SqlNode, place: RewriteContext, triesEach: boolean): SqlNode {
    const undecided = node.type === 'CONJUNCTION_AND' ? 'IS NOT FALSE' : 'IS NOT TRUE';
    const children = childrenOf(node);
    const results: SqlNode[] = children.map((child, index) => {
      const others = children.flatMap((other, at) => (at === index || !canBeTried(other) ? [] : [at]));
      const guards = others.map((at) => () => `TRY(${this.fragments.text(results[at] as SqlNode)}) ${undecided}`);
      const inner = guardedBy(place, guards);
      return triesEach ? this.guarded(child, 'boolean', inner) : this.rewrite(child, 'boolean', inner);
    });
    return withNodeMembers(node, { children: sameIfEqual(children, results) });
  }

  /** A CASE or a COALESCE. A branch counts only where those before it have not decided. */
  #alternatives(node: SqlNode, use: Use, outer: RewriteContext): SqlNode {
    let place = outer;
    const given = (original: SqlNode, result: SqlNode, test: string): RewriteContext =>
      guardedBy(place, canBeTried(original) ? [() => `TRY(${this.fragments.text(result)}) ${test}`] : []);

    if (node.class !== 'CASE') {
      const results = childrenOf(node).map((child) => {
        const result = this.rewrite(child, use, place);
        place = given(child, result, 'IS NULL');
        return result;
      });
      return withNodeMembers(node, { children: sameIfEqual(childrenOf(node), results) });
    }
    const checks = node.case_checks as SqlNode[];
    const results = checks.map((check) => {
      const condition = check.when_expr as SqlNode;
      const when = this.rewrite(condition, 'boolean', place);
      const result = this.rewrite(check.then_expr as SqlNode, use, given(condition, when, 'IS TRUE'));
      place = given(condition, when, 'IS NOT TRUE');
      return withNodeMembers(check, { when_expr: when, then_expr: result });
    });
    return withNodeMembers(node, {
      case_checks: sameIfEqual(checks, results),
      else_expr: this.rewrite(node.else_expr as SqlNode, use, place),
    });
  }

  #cast(node: SqlNode, place: RewriteContext): SqlNode {
    const child = node.child as SqlNode;
    if (child.class === 'CONSTANT') return withNodeMembers(node, { child: this.rewrite(child, 'value', place) });
    const target = castType(node);
    const quiet = node.try_cast ? { ...place, findings: [] } : place;
    if (target === 'VARCHAR') return withNodeMembers(node, { child: this.rewrite(child, 'spelling', place) });
    if (familyOfSqlType(target) === 'time') return withNodeMembers(node, { child: this.#asTime(child, quiet) });

    const input = this.rewrite(child, 'value', place);
    if (node.try_cast || !place.catches) return withNodeMembers(node, { child: input });
    // TRY would catch it too, but takes a hundred times as long for each value that fails.
    const lenient = { ...node, child: input, try_cast: true };
    const [before, after] = [this.fragments.text(input), this.fragments.text(lenient)];
    this.#find(place, `TRY(${before} IS NOT NULL AND ${after} IS NULL)`, {
      value: inputsOf(child, place.fieldAt),
      problem: { code: 'cast_failed', args: { type: target } },
    });
    return lenient;
  }

  /** What is cast to a time is read by Silt's rules, if it is text. */
  #asTime(node: SqlNode, place: RewriteContext): SqlNode {
    if (place.fieldAt(node)) return this.rewrite(node, 'time', place);
    const result = this.rewrite(node, 'value', place);
    if (kindOf(node, place.fieldAt) !== 'text' || !canBeTried(node)) return result;
    const text = `${this.fragments.text(result)}::VARCHAR`;
    const problem = unreadableProblem('This value', 'timestamp');
    if (place.catches)
      this.#find(place, `TRY(${text} IS NOT NULL AND ${timeOfText(text)} IS NULL)`, { value: text, problem });
    return this.#replaced(node, timeOfText(text));
  }

  #call(original: SqlNode, use: Use, place: RewriteContext): SqlNode {
    const node = withoutMethodCall(original, place.fieldAt);
    const name = calledFunctionName(node);
    const isAggregate = node.class === 'WINDOW' || functionNamed(name)?.isAggregate === true;
    let inner = isAggregate
      ? { ...place, guards: [], catches: place.catchesInAggregates, aggregate: undefined }
      : place;
    const argument = (child: SqlNode, wanted: Use): SqlNode =>
      isAggregate ? this.guarded(child, wanted, inner) : this.rewrite(child, wanted, inner);

    const changes: SqlNode = {};
    const filterKey = node.class === 'WINDOW' ? 'filter_expr' : 'filter';
    if (node[filterKey]) {
      const filter = argument(node[filterKey] as SqlNode, 'boolean');
      changes[filterKey] = filter;
      if (canBeTried(node[filterKey] as SqlNode))
        inner = guardedBy(inner, [() => `TRY(${this.fragments.text(filter)}) IS TRUE`]);
    }
    const results = childrenOf(node).map((child, index) => {
      if (child.class === 'LAMBDA' && LAMBDA_FUNCTIONS.test(name)) return this.#lambda(child, inner);
      const result = argument(child, argumentUse(node, index, use, place.fieldAt));
      // A struct's member is named after its column.
      return name === 'struct_pack' && !child.alias && result !== child
        ? { ...result, alias: namesOf(child).at(-1) ?? '' }
        : result;
    });
    changes.children = sameIfEqual(childrenOf(node), results);
    // With DISTINCT, the order must be spelt as the argument is.
    const isOwnOrder = node.distinct === true && results.length > 0;
    const orderUse = isOwnOrder ? argumentUse(node, 0, use, place.fieldAt) : 'order';
    for (const key of ['order_bys', 'orders', 'arg_orders'].filter((candidate) => node[candidate])) {
      changes[key] = this.within(node[key], orderUse, inner);
    }
    if (node.partitions) changes.partitions = this.within(node.partitions, 'value', inner);

    const result = withNodeMembers(node, changes);
    return isAggregate && place.aggregate ? place.aggregate(result) : result;
  }

  /** Its parameters hide fields of the same names, and have no value outside it. */
  #lambda(node: SqlNode, place: RewriteContext): SqlNode {
    const parameters = [...nodesOf(node.lhs)].flatMap(namesOf);
    return withNodeMembers(node, { expr: this.rewrite(node.expr as SqlNode, 'value', hiding(place, parameters)) });
  }

  #subquery(node: SqlNode, place: RewriteContext): SqlNode {
    const subquery = node.subquery as SqlNode;
    const query = place.subquery(subquery.node as SqlNode);
    const use = node.child ? comparedUse([node.child as SqlNode, node], false, place.fieldAt) : 'value';
    return withNodeMembers(node, {
      child: this.within(node.child, use, place),
      subquery: withNodeMembers(subquery, { node: query }),
    });
  }

  #replaced(node: SqlNode, sql: string): SqlNode {
    return { ...this.fragments.node(sql), alias: node.alias };
  }

  #find({ findings, guards }: RewriteContext, condition: string, finding: Omit<PossibleProblem, 'when'>): void {
    findings.push({ ...finding, when: () => [condition, ...guards.map((guard) => guard())].join(' AND ') });
  }
}

/** `name.upper()` is `upper(name)`. */
function withoutMethodCall(call: SqlNode, fieldAt: FieldAt): SqlNode {
  const receiver = columnNode(String(call.schema));
  const isMethod = call.schema && call.schema !== 'main' && fieldAt(receiver);
  return isMethod ? { ...call, schema: '', children: [receiver, ...childrenOf(call)] } : call;
}
