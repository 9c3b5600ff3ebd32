import type { Entries } from './entry';

/** `construct` is a part of the query, such as `median()`. Without `isAlways`, only a change of `input` costs so much. */
type Obstacle = { construct: string; input: string; isAlways: boolean };

const when = ({ input, isAlways }: Obstacle): string =>
  isAlways ? 'Each refresh runs the whole query' : `A change of ${input} runs the whole query`;
const USE_EVERY = 'To refresh it less often, give it "every".';

/** Why a SQL table is refreshed in full. */
export const REFRESH_FINDINGS = {
  full_refresh_for_construct: {
    sentence: (args: Obstacle): string =>
      `${when(args)}, because ${args.construct} reads all of ${args.input}, with no key to split it by.`,
    remedy: (): string =>
      `If it grows slow, read a smaller table of totals, or add a GROUP BY, a PARTITION BY or a join's key. ${USE_EVERY}`,
  },
  full_refresh_for_hidden_key: {
    sentence: (args: Obstacle): string =>
      `${when(args)}, because ${args.construct} can break ties either way, and its key is not among the table's columns.`,
    remedy: (): string => 'Select the key too, or make that part a gold table of its own.',
  },
  full_refresh_for_clock: {
    sentence: ({ construct }: { construct: string }): string =>
      `Each promotion runs the whole query, because ${construct} reads the clock.`,
    remedy: (): string => USE_EVERY,
  },
  full_refresh_for_volatile: {
    sentence: ({ construct }: { construct: string }): string =>
      `Each refresh runs the whole query, because ${construct} gives another result each time.`,
    remedy: (): string => USE_EVERY,
  },
  full_refresh_for_ties: {
    sentence: (_: Record<string, never>): string =>
      'Each refresh runs the whole query, because calculating some rows again gave other values, as ties in an ASOF JOIN do.',
    remedy: (): string => 'Remove the ties, as with silver.unique, and run silt rebuild.',
  },
  full_refresh_until_rebuilt: {
    sentence: (_: Record<string, never>): string =>
      'The last refresh ran the whole query, because the table had no positions in its inputs. The next one records them.',
  },
} satisfies Entries;
