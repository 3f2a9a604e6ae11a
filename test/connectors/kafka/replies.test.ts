import { expect, test } from 'vitest';
import { Replies } from '../../../lib/connectors/kafka/client/replies.ts';
import { WireWriter } from '../../../lib/connectors/kafka/client/wire.ts';

const frame = (id, text) =>
  new WireWriter()
    .int32(4 + text.length)
    .int32(id)
    .raw(text, text.length)
    .finish();

test('replies are whole wherever the reads cut them, though the buffer is used again', async () => {
  const texts = ['first', 'x', 'a longer third'];
  const bytes = Buffer.concat(texts.map((text, id) => frame(id, text)));
  for (let size = 1; size <= bytes.length; size++) {
    const replies = new Replies();
    const bodies = Promise.all(texts.map((_, id) => replies.expect(id)));
    for (let at = 0; at < bytes.length; at += size) {
      const read = Buffer.from(bytes.subarray(at, at + size));
      replies.receive(read);
      read.fill(0);
    }
    expect((await bodies).map(String)).toEqual(texts);
  }
});

test.each([
  ['another protocol', Buffer.from('HTTP/1.1 400 Bad Request')],
  ['the reply to another request', frame(2, 'body')],
  ['an impossible length', Buffer.from('ffffffff00000001', 'hex')],
])('%s is refused at its header', (_, bytes) => {
  const replies = new Replies();
  replies.expect(1);
  expect(() => replies.receive(bytes)).toThrow("not Kafka's");
});
