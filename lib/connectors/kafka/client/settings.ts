import type { Address } from './read-requests.ts';

export type Login =
  | {
      readonly mechanism: 'PLAIN' | 'SCRAM-SHA-256' | 'SCRAM-SHA-512';
      readonly username: string;
      readonly password: string;
    }
  | { readonly mechanism: 'AWS_MSK_IAM'; readonly region: string };

/** How to reach a cluster, with secrets revealed. */
export interface ConnectionSettings {
  readonly bootstrap: readonly Address[];
  readonly clientId: string;
  /** PEM text. */
  readonly tls?: { readonly ca?: string; readonly cert?: string; readonly key?: string };
  readonly login?: Login;
  readonly connectionTimeoutMs: number;
  readonly requestTimeoutMs: number;
}
