import { format, readStream } from 'millrace';

const { MYSQL_ADDRESS = '127.0.0.1:3306/test', MYSQL_USER = 'root', MYSQL_PASSWORD = '' } = process.env;

export default readStream(format('rate').option('rowsPerSecond', 10))
  .writeStream({ name: 'rate-to-mysql', checkpointLocation: './checkpoint' })
  .to(
    format('mysql')
      .option('url', `jdbc:mysql://${MYSQL_ADDRESS}?useSSL=false&characterEncoding=utf-8`)
      .option('driver', 'com.mysql.cj.jdbc.Driver')
      .option('dbtable', 'ticks')
      .options({ user: MYSQL_USER, password: MYSQL_PASSWORD }),
  );
