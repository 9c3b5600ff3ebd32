import { promote } from './promote';

export function rebuild(options: { lake: string; pipeline?: string; table?: string }): Promise<void> {
  return promote({ ...options, rebuild: true });
}
