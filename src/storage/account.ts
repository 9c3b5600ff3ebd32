import type { TokenCredential } from '@azure/identity';
import { UsageError } from '../errors';

export type Settings = Record<string, string | undefined>;

/** The identity that a connection's settings describe, by the names that the Functions host uses for its own connections. */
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
  if (kind?.toLowerCase() === 'managedidentity') return new identity.ManagedIdentityCredential(clientId ? { clientId } : {});
  return new identity.DefaultAzureCredential();
}

/** Takes keys and signatures out of text that is about to be shown or logged. */
export function withoutSecrets(text: string): string {
  return text.replace(/\b(AccountKey|SharedAccessKey|SharedAccessSignature|sig|code)=[^;&\s"']+/gi, '$1=***');
}
