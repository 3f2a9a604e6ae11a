import { MessageBuilder } from '../../../lib/formats/orc/protobuf.ts';

export const message = () => new MessageBuilder();

export const type = (kind, ...subtypes) => message().unsigned(1, kind).packed(2, subtypes);

/** Literal integers in run-length encoding 1. */
export const unsigned = (...values) => [256 - values.length, ...values.flatMap(varint)];
export const signed = (...values) => unsigned(...values.map(zigzag));

export function zigzag(value) {
  return value < 0 ? -2n * BigInt(value) - 1n : 2n * BigInt(value);
}

export function varint(value) {
  const rest = BigInt(value);
  return rest < 128n ? [Number(rest)] : [Number(rest & 127n) | 128, ...varint(rest >> 7n)];
}

/**
 * An uncompressed file of one stripe, put together by hand, for what no writer at hand will make.
 * `streams` are [column, kind, bytes], and `footer` and `postscript` may add fields, which override ours.
 */
export function craft({ types, streams = [], rowCount = 1, encodings = {}, zone, footer, postscript }) {
  const data = Buffer.concat(streams.map(([, , bytes]) => Buffer.from(bytes)));
  const stripeFooter = message()
    .messages(
      1,
      streams.map(([id, kind, bytes]) =>
        message().unsigned(1, kind).unsigned(2, id).unsigned(3, bytes.length).finish(),
      ),
    )
    .messages(
      2,
      types.map((_, id) => message().unsigned(1, encodings[id]?.[0]).unsigned(2, encodings[id]?.[1]).finish()),
    )
    .text(3, zone)
    .finish();
  const stripe = message()
    .unsigned(1, 3)
    .unsigned(3, data.length)
    .unsigned(4, stripeFooter.length)
    .unsigned(5, rowCount);
  const footerFields = message()
    .messages(3, [stripe.finish()])
    .messages(
      4,
      types.map((node) => node.finish()),
    )
    .unsigned(6, rowCount);
  footer?.(footerFields);
  const footerBytes = footerFields.finish();
  const postscriptFields = message().unsigned(1, footerBytes.length);
  postscript?.(postscriptFields);
  const tail = postscriptFields.finish();
  return Buffer.concat([Buffer.from('ORC'), data, stripeFooter, footerBytes, tail, Uint8Array.of(tail.length)]);
}
