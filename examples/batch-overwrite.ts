import { format, readStream } from 'millrace';

const [folder] = process.argv.slice(2);

// Replaces the table's rows in one transaction: a reader sees the old prices or the new ones.
await readStream(format('csv').option('path', folder).option('header', true).schema('sku STRING, price DECIMAL(8,2)'))
  .write({ mode: 'overwrite' })
  .to(format('mysql').option('url', process.env.MYSQL_URL).option('table', 'prices'));
