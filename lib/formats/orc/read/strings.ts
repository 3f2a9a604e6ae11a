import { isUtf8 } from 'node:buffer';
import { damaged, LEAVE_OUT, unsupported } from '../errors.ts';
import { StreamKind } from '../spec.ts';
import type { Column } from './columns.ts';
import type { NextCell, ReadContext } from './context.ts';
import type { InputStream } from './input-stream.ts';

/** Entries are distinct, so one is empty at most, but a writer may keep spare ones. Millions take no space at all. */
const MAX_EMPTY_ENTRIES = 1024;

export function binaryReader(column: Column, { stripe, budget }: ReadContext): NextCell {
  const input = stripe.raw(column, StreamKind.data);
  const lengths = stripe.integers(column, StreamKind.length, 'unsigned');
  return () => {
    const length = budget.spend(lengths.next());
    const at = input.claim(length);
    return Buffer.copyBytesFrom(input.block, at, length);
  };
}

export function stringReader(column: Column, context: ReadContext): NextCell {
  const { stripe, budget } = context;
  const size = stripe.dictionarySize(column);
  if (size === undefined) {
    const input = stripe.raw(column, StreamKind.data);
    const lengths = stripe.integers(column, StreamKind.length, 'unsigned');
    return () => readText(input, budget.spend(lengths.next()));
  }
  const dictionary = readDictionary(column, size, context);
  const references = stripe.integers(column, StreamKind.data, 'unsigned');
  return () => {
    const text = dictionary[references.next()];
    if (text === undefined) throw damaged('a string is not in its dictionary');
    budget.spend(text.length);
    return text;
  };
}

function readDictionary(column: Column, size: number, { stripe, budget }: ReadContext): string[] {
  const input = stripe.raw(column, StreamKind.dictionaryData);
  const lengths = stripe.integers(column, StreamKind.length, 'unsigned');
  const dictionary: string[] = [];
  let emptyCount = 0;
  while (dictionary.length < size) {
    dictionary.push(readText(input, budget.spend(lengths.next())));
    if (budget.settle() === 0 && ++emptyCount > MAX_EMPTY_ENTRIES)
      throw damaged('a dictionary is full of empty strings');
  }
  return dictionary;
}

function readText(input: InputStream, length: number): string {
  const at = input.claim(length);
  const text = input.block.toString('utf8', at, at + length);
  if (text.includes('\uFFFD') && !isUtf8(input.block.subarray(at, at + length))) {
    throw unsupported('is damaged, or has a string that is not UTF-8', LEAVE_OUT);
  }
  return text;
}
