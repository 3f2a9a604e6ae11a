/** Text that is read from Secrets Manager or SSM at run time, so that it is in no template or bundle. */
export class Secret {
  readonly id: string;

  constructor(id: string) {
    this.id = id;
  }

  toString(): string {
    return `secret(${this.id})`;
  }
}

/**
 * Refers to a Secrets Manager secret by name or ARN, or to an SSM parameter as `ssm:/name`.
 * Add `#field` to take one field of a secret that holds JSON.
 */
export function secret(id: string): Secret {
  return new Secret(id);
}
