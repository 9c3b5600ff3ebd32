#!/usr/bin/env node
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Command, CommanderError, Option } from 'commander';
import { errorCode } from '../errors';
import { PACKAGE_ROOT } from '../package-root';
import { notEmpty, numberOrTime, positiveInteger, wholeNumber } from './arguments';
import { fail } from './terminal';

const program = new Command('silt')
  .description('Turns nested JSON into bronze, silver and gold Delta tables, exactly once.')
  .version(JSON.parse(readFileSync(join(PACKAGE_ROOT, 'package.json'), 'utf8')).version)
  .showHelpAfterError('Add --help to see the usage.')
  .addHelpText('after', '\nExit codes: 0 done; 1 the lake or an input could not be processed; 2 wrong usage or an invalid pipeline.')
  .exitOverride();

const lake = (): Option =>
  new Option('--lake <lake>', 'a folder, or "azure" for the account in the setting SILT_STORAGE').argParser(notEmpty).makeOptionMandatory();
const pipeline = (): Option => new Option('--pipeline <pipeline>', "a shipped pipeline's name, or a pipeline file");
const table = (): Option => new Option('--table <name>', "the table's name (default: the pipeline's, or else the file's)");
const records = (): Option =>
  new Option('--records <path>', "where a document's records are, as in features or result.hits").argParser(notEmpty);
const format = (...choices: string[]): Option =>
  new Option('--format <format>', 'how to print the result').choices(choices).default('table');

// Each command is loaded only when it runs.
program
  .command('ingest')
  .description('bring files, folders or web APIs through every layer')
  .argument('<input...>', 'files, folders, URLs, or - for standard input')
  .addOption(lake())
  .addOption(pipeline())
  .addOption(table())
  .addOption(records())
  .action(async (inputs, options) => (await import('./ingest')).ingest(inputs, options));

program
  .command('init')
  .description('print a pipeline file for a sample')
  .argument('<sample>', 'a JSON file, or - for standard input')
  .option('--schema', 'add the inferred schema as a declared one')
  .action(async (sample, options) => (await import('./init')).init(sample, options));

program
  .command('preview')
  .description('show the columns and first rows that an input gives; writes nothing')
  .argument('<input>', 'a file, a folder, a URL, or - for standard input')
  .addOption(pipeline())
  .addOption(records())
  .action(async (input, options) => (await import('./preview')).preview(input, options));

program
  .command('replay')
  .description("send recorded events through the Event Hubs function's code, then promote them")
  .argument('<file>', 'JSON lines with partitionId, sequenceNumber, enqueuedTimeUtc, and body or bodyBase64')
  .addOption(lake())
  .addOption(pipeline())
  .addOption(table())
  .addOption(records())
  .option('--batch-size <events>', 'events in a batch', positiveInteger, 10_000)
  .option('--bronze-only', 'leave silver and gold as they are')
  .action(async (file, options) => (await import('./replay')).replay(file, options));

program
  .command('promote')
  .description('bring silver and gold up to date')
  .addOption(lake())
  .addOption(pipeline())
  .action(async (options) => (await import('./promote')).promote(options));

program
  .command('rebuild')
  .description('make silver and gold again from bronze, as new versions of the same tables')
  .addOption(lake())
  .addOption(pipeline())
  .addOption(new Option('--table <name>', "only this table (default: all of the pipeline's)"))
  .action(async (options) => (await import('./rebuild')).rebuild(options));

program
  .command('train')
  .description('print a k-means model, trained on a table or imported from Spark ML')
  .argument('[table]', 'a table such as silver.clicks')
  .addOption(lake().makeOptionMandatory(false))
  .requiredOption('--features <columns>', 'numeric columns, with commas between them', (text) =>
    text.split(',').map((name) => notEmpty(name.trim())),
  )
  .option('-k, --clusters <count>', 'how many clusters', positiveInteger, 2)
  .option('--seed <number>', 'the same seed and rows give the same model', wholeNumber, 1)
  .option('--standardize', 'scale each feature by its mean and deviation')
  .option('--from-spark <folder>', 'import a saved KMeansModel instead')
  .action(async (name, options) => (await import('./train')).train(name, options));

program
  .command('query')
  .description('run SQL over bronze.T, silver.T, gold.T and quarantine.T')
  .argument('<sql>', "one SELECT statement, in DuckDB's dialect")
  .addOption(lake())
  .addOption(format('table', 'jsonl', 'csv'))
  .option('--as-of <when>', 'read the tables as they were at a version, or at an ISO 8601 time', numberOrTime)
  .action(async (sql, options) => (await import('./query')).query(sql, options));

program
  .command('maintain')
  .description('compact, vacuum and checkpoint every table; safe while writers run')
  .addOption(lake())
  .option('--dry-run', 'say what would be done, and list the files that would be removed')
  .action(async (options) => (await import('./maintain')).maintain(options));

program
  .command('redrive')
  .description('send quarantined records through a corrected pipeline, each exactly once')
  .addOption(lake())
  .addOption(pipeline())
  .addOption(new Option('--table <name>', "only this table (default: all of the pipeline's)"))
  .addOption(records())
  .action(async (options) => (await import('./redrive')).redrive(options));

// As in `silt query … | head`: the reader has all that it wants.
process.stdout.on('error', (error) => (errorCode(error) === 'EPIPE' ? process.exit() : fail(error)));

program.parseAsync().catch((error: unknown) => {
  if (error instanceof CommanderError) process.exitCode = error.exitCode === 0 ? 0 : 2;
  else fail(error);
});
