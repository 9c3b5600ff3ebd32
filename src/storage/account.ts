import type { TokenCredential } from '@azure/identity';
import { UsageError } from '../errors';

export type Settings = Record<string, string | undefined>;

/**
 * The credential that a connection's settings describe. The settings have the names that the Functions host uses for
 * its own connections, such as `SILT_STORAGE__clientId`.
 */
export async function credentialFor(connection: string, settings: Settings): Promise<TokenCredential> {
  const identity = await import('@azure/identity');
  const [kind, tenantId, clientId, secret] = ['credential', 'tenantId', 'clientId', 'clientSecret'].map(
    (name) => settings[`${connection}__${name}`],
  );
  if (secret) {
    if (!tenantId || !clientId)
      throw new UsageError(`${connection}__clientSecret needs ${connection}__tenantId and ${connection}__clientId.`);
    return new identity.ClientSecretCredential(tenantId, clientId, secret);
  }
  if (kind?.toLowerCase() === 'managedidentity')
    return new identity.ManagedIdentityCredential(clientId ? { clientId } : {});
  return new identity.DefaultAzureCredential();
}

/** Takes keys and signatures out of text that is about to be shown or logged. */
export function withoutSecrets(text: string): string {
  return text.replace(/\b(AccountKey|SharedAccessKey|SharedAccessSignature|sig|code)=[^;&\s"']+/gi, '$1=***');
}

/** Matches `%NAME%` in a pipeline's source, but not URL escapes such as the `%C3%` in `%C3%A9`. */
export const SETTING_REFERENCE = /%(?![0-9a-f]{2}%)([a-z_]\w*)%/gi;

/** Replaces each `%NAME%` with that setting, as the Functions host does in bindings. A missing one stays as it is. */
export function resolveSettings(text: string, settings: Settings): string {
  return text.replace(SETTING_REFERENCE, (reference, name: string) => settings[name] || reference);
}
