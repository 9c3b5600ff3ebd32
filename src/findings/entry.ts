/** A finding's arguments are plain JSON, so that a run's record can store them. */
export type Argument =
  string | number | boolean | undefined | readonly Argument[] | { readonly [name: string]: Argument };

/** How one kind of finding is put into words. `table` is empty for a finding that is about no one table. */
export interface Entry<Args> {
  sentence(args: Args, table: string): string;
  /** What the user can do about it, where the sentence does not say so itself. */
  remedy?(args: Args, table: string): string;
}

/** Findings by their code. Run records store the codes, so a released code keeps its name and its arguments. */
export type Entries = Record<string, Entry<never>>;
