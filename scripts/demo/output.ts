import { styleText } from 'node:util';

export function count(value: number): string {
  return value.toLocaleString('en-US');
}

export function heading(title: string): void {
  console.log(`\n${styleText('bold', title)}`);
}

/** One step: who acts, and what happens. */
export function step(label: string, text: string, colour: 'cyan' | 'red' | 'yellow' | 'green' = 'cyan'): void {
  console.log(`  ${styleText(colour, label.padEnd(13))} ${text}`);
}

/** Prints a header and rows. Columns of numbers are set to the right. */
export function table(header: readonly string[], rows: readonly (readonly (string | number)[])[]): void {
  const texts = [header, ...rows].map((row) => row.map((cell) => (typeof cell === 'number' ? count(cell) : cell)));
  const lines = texts.map((row) =>
    row.map((text, at) => {
      const width = Math.max(...texts.map((other) => other[at]?.length ?? 0));
      return typeof rows[0]?.[at] === 'number' ? text.padStart(width) : text.padEnd(width);
    }),
  );
  for (const [at, cells] of lines.entries()) {
    const line = `  ${cells.join('   ').trimEnd()}`;
    console.log(at === 0 ? styleText('dim', line) : line);
  }
}
