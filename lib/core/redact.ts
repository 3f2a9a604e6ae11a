/** Masking a value this short would garble ordinary words, and give the value away by where it hits. */
const MIN_MASKED_LENGTH = 4;

const confidential = new Set<string>();

/** From now on, `value` is masked in every error and log line of this process. */
export function conceal(value: string): void {
  if (value.length >= MIN_MASKED_LENGTH) confidential.add(value);
}

/** Masks concealed values, and passwords in URLs. */
export function redact(text: string): string {
  let masked = text;
  for (const value of confidential) masked = masked.replaceAll(value, '***');
  return masked
    .replace(/(:\/\/[^\s:/@]{0,256}):\S{0,1024}@/g, '$1:***@')
    .replace(/([?&;](?:password|pwd)=)[^&;\s]*/gi, '$1***');
}
