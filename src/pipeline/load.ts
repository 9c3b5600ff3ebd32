import { isUtf8 } from 'node:buffer';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { messageOf, UsageError } from '../errors';
import { PACKAGE_ROOT } from '../package-root';
import { decodeBody } from '../shape/encoding';
import { suggestion } from '../text';
import { contradictions } from './contradictions';
import type { Definition } from './definition';
import { compilePipeline, type Pipeline } from './pipeline';
import { schemaProblems } from './problems';

const SHIPPED_FOLDER = join(PACKAGE_ROOT, 'pipelines');

export function shippedPipelineNames(): string[] {
  return readdirSync(SHIPPED_FOLDER)
    .filter((file) => file.endsWith('.json'))
    .map((file) => file.slice(0, -'.json'.length));
}

/** The file of a shipped pipeline's name, or of a path. */
export function pipelineFile(nameOrPath: string, base: string = process.cwd()): string {
  const shipped = shippedPipelineNames();
  if (shipped.includes(nameOrPath)) return join(SHIPPED_FOLDER, `${nameOrPath}.json`);
  const file = resolve(base, nameOrPath);
  if (existsSync(file)) return file;
  const remedy = /[./\\]/.test(nameOrPath) ? 'Check the path.' : suggestion(nameOrPath, shipped);
  throw new UsageError(`"${nameOrPath}" is neither a shipped pipeline nor a file. ${remedy}`);
}

export function loadPipeline(nameOrPath: string, base?: string): Pipeline {
  const file = pipelineFile(nameOrPath, base);
  const content = readJsonFile(file, nameOrPath);
  const invalid = (problems: readonly string[]): UsageError =>
    new UsageError(`The pipeline ${nameOrPath} is not valid:\n${problems.map((line) => `  ${line}`).join('\n')}`);
  let problems = schemaProblems(content);
  const definition = content as Definition;
  if (problems.length === 0) problems = contradictions(definition);
  if (problems.length > 0) throw invalid(problems);

  const beside = (path: string): unknown => readJsonFile(resolve(dirname(file), path), path);
  try {
    if (typeof definition.bronze?.schema === 'string') definition.bronze.schema = beside(definition.bronze.schema) as object;
    return compilePipeline(definition, shippedPipelineNames().includes(nameOrPath) ? 'shipped' : 'file');
  } catch (error) {
    throw error instanceof UsageError ? invalid([error.message]) : error;
  }
}

/** Reads a JSON file that a person saved, in any encoding that data may have. */
export function readJsonFile(file: string, shownAs: string): unknown {
  let text: string;
  try {
    const bytes = decodeBody(readFileSync(file));
    if (!isUtf8(bytes)) throw new Error('it is neither UTF-8 nor UTF-16. Save it as UTF-8');
    text = bytes.toString().replace(/^\uFEFF/, '');
  } catch (error) {
    throw new UsageError(`Cannot read ${shownAs}: ${messageOf(error)}`);
  }
  try {
    return JSON.parse(text);
  } catch (error) {
    const position = /position (\d+)/.exec(messageOf(error))?.[1];
    const line = position ? `, line ${text.slice(0, Number(position)).split('\n').length}` : '';
    throw new UsageError(`${shownAs}${line}: not valid JSON (${messageOf(error)}). Comments and trailing commas are not allowed.`);
  }
}
