import type { TableVersion } from '../../../delta/snapshot';
import type { Session } from '../../../engine/session';
import type { Increment } from '../../../follow/increment';
import type { Step } from '../../../follow/step';
import type { WindowDefinition } from '../../../pipeline/definition';
import type { GoldTable } from '../../gold-table';
import type { WindowShape } from '../shapes';
import type { WindowSource } from '../source';
import type { StoredWindows } from '../stored';

/** What a strategy works with during one step of a window table. */
export interface WindowStep {
  session: Session;
  step: Step;
  gold: GoldTable;
  window: WindowDefinition;
  shape: WindowShape;
  increment: Increment;
  /** The table before the step. */
  current: TableVersion;
  source: WindowSource;
  stored: StoredWindows;
}
