import * as z from 'zod';
import { durationOption, parsedBy, secretOption } from '../../../core/options.ts';
import { parseTableName } from './sql.ts';
import { parseTimeZone } from './time-zone.ts';

export const tableOption = z.string().transform(parsedBy(parseTableName));

/** The options that the sink, the source and the static table share. */
export const connectionShape = {
  url: secretOption.describe(
    '`mysql://user:password@host:3306/db` or `jdbc:mysql://host:3306/db`, or a secret that holds one or the JSON of an RDS secret.',
  ),
  table: tableOption.describe('The table, as `name` or `database.name`. Put a name that holds a dot in backticks.'),
  user: secretOption.optional().describe('The user. It takes the place of one in the URL.'),
  password: secretOption.optional().describe('The password. It takes the place of one in the URL.'),
  ssl: z
    .boolean()
    .optional()
    .describe('Whether to use TLS. Off unless this, `sslCa`, `sslVerify` or the URL asks for it.'),
  sslCa: secretOption
    .optional()
    .describe(
      "The certificate authority to trust, as PEM text or a file's path. Default: Node's, or RDS's for its hosts.",
    ),
  sslVerify: z
    .enum(['identity', 'ca', 'none'])
    .optional()
    .describe("What TLS checks: the certificate's chain and host name (the default), only its chain, or nothing."),
  timeZone: z
    .string()
    .transform(parsedBy(parseTimeZone))
    .optional()
    .describe('The zone of DATETIME columns, such as `Asia/Shanghai` or `+08:00`. Default: UTC. TIMESTAMP needs none.'),
  connectTimeout: durationOption.optional().describe('How long connecting may take. Default: 10 seconds.'),
  socketTimeout: durationOption
    .optional()
    .describe('How long the server may stay silent during a statement. Default: 5 minutes.'),
  driver: z
    .string()
    .regex(/mysql|mariadb/i, 'This connector speaks only to MySQL and MariaDB')
    .optional()
    .describe('A JDBC driver class. It is only checked to name MySQL or MariaDB, since no Java is involved.'),
};

export const CONNECTION_ALIASES = {
  jdbcUrl: 'url',
  dbtable: 'table',
  tableName: 'table',
  userName: 'user',
  driverClass: 'driver',
  useSSL: 'ssl',
  tls: 'ssl',
  tlsCa: 'sslCa',
} as const;

export type ConnectionOptions = z.output<z.ZodObject<typeof connectionShape>>;
