import { redact } from '../../core/redact.ts';
import { printable } from '../../core/value-text.ts';

/** Text that is safe to put in the page as it is. */
export class Markup {
  readonly text: string;

  constructor(text: string) {
    this.text = text;
  }
}

type Part = string | number | Markup | readonly Markup[];

/** A template in which every string is escaped, for text and for quoted attributes. */
export function markup(literals: TemplateStringsArray, ...parts: readonly Part[]): Markup {
  return new Markup(String.raw({ raw: literals }, ...parts.map(textOf)));
}

function textOf(part: Part): string {
  if (part instanceof Markup) return part.text;
  if (typeof part === 'object') return part.map(textOf).join('');
  return printable(redact(String(part))).replace(/[&<>"']/g, (char) => `&#${char.charCodeAt(0)};`);
}
