declare module 'parquetjs-lite' {
  export class ParquetSchema {
    constructor(fields: Record<string, { type: string; optional?: boolean; statistics?: boolean }>);
  }

  export class ParquetWriter {
    static openFile(schema: ParquetSchema, path: string, options: { useDataPageV2: boolean }): Promise<ParquetWriter>;
    appendRow(row: Record<string, unknown>): Promise<void>;
    close(): Promise<void>;
  }
}
