import type { Lake } from '../lake/lake';
import type { Pipeline } from './pipeline';

/** Where messages go: a table's name in every layer, and the pipeline that makes its rows. */
export interface Destination {
  lake: Lake;
  pipeline: Pipeline;
  table: string;
}

/** In bronze: the pipeline that writes it, and whether that is one of Silt's own. */
export const PIPELINE_PROPERTY = 'silt.pipeline';
export const SHIPPED_PROPERTY = 'silt.shipped';
