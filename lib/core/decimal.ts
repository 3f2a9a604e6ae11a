/** Writes `unscaled` / 10^`scale` with exactly `scale` digits after the point. */
export function decimalToText(unscaled: bigint | number, scale: number): string {
  const text = String(unscaled);
  if (scale === 0) return text;
  const sign = unscaled < 0 ? '-' : '';
  const digits = text.slice(sign.length).padStart(scale + 1, '0');
  return `${sign}${digits.slice(0, -scale)}.${digits.slice(-scale)}`;
}

/** Reads a number's text as a count of 10^-`scale`. Undefined when it is no number, or would not fit unchanged. */
export function decimalFromText(text: string, precision: number, scale: number): bigint | undefined {
  const match = /^([+-]?)(\d*)(?:\.(\d*))?(?:e([+-]?\d{1,4}))?$/i.exec(text);
  if (!match) return undefined;
  const [, sign, whole = '', fraction = '', exponent = '0'] = match;
  if (whole === '' && fraction === '') return undefined;
  const digits = (whole + fraction).replace(/^0+/, '');
  if (digits === '') return 0n;
  const shift = scale + Number(exponent) - fraction.length;
  if (digits.length + shift > precision || (shift < 0 && /[1-9]/.test(digits.slice(shift)))) return undefined;
  const unscaled = BigInt(shift < 0 ? digits.slice(0, shift) : digits + '0'.repeat(shift));
  return sign === '-' ? -unscaled : unscaled;
}
