import { promote } from './promote';

export function rebuild(options: { lake: string; pipeline?: string; table?: string; only?: string }): Promise<void> {
  return promote({ ...options, rebuild: options.only ?? true });
}
