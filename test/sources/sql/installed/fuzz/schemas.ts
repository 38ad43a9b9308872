import { isMysql } from '../../../../support/mariadb.ts'

/** What every dialect has. Each table holds the rows 1 to 3, and `n` is free to change. */
export const TABLES = ['users', 'posts', 'comments', 'votes', 'tags', 'audit', 'counters', 'secrets', 'notes']
export const VIEWS = ['post_list', 'top_posts', 'tag_view']

const refers = (table, action) => `, FOREIGN KEY (ref) REFERENCES ${table} (id) ${action}`
const table = (name, more = '') => `CREATE TABLE ${name} (id integer PRIMARY KEY, ref integer, n integer${more})`
const fill = (name) => `INSERT INTO ${name} VALUES (1, 1, 1), (2, 2, 2), (3, 3, 3)`

const COMMON = [
  table('users'),
  table('posts', refers('users', 'ON DELETE CASCADE ON UPDATE CASCADE')),
  table('comments', refers('posts', 'ON DELETE CASCADE ON UPDATE CASCADE')),
  table('votes', refers('comments', 'ON DELETE SET NULL ON UPDATE SET NULL')),
  ...TABLES.slice(4).map((name) => table(name)),
  ...TABLES.map(fill),
  'CREATE VIEW post_list AS SELECT p.id, p.ref, u.n FROM posts p JOIN users u ON u.id = p.ref',
  'CREATE VIEW top_posts AS SELECT id, ref, n FROM post_list WHERE id IN (SELECT ref FROM comments)',
  'CREATE VIEW tag_view AS SELECT id, ref, n FROM tags',
]
const BUMP = 'UPDATE counters SET n = n + 1 WHERE id = 1'
const LOG = 'UPDATE audit SET n = n + 1'
const plpgsql = (head, body) => `CREATE FUNCTION ${head} LANGUAGE plpgsql AS $$ BEGIN ${body}; END $$`

export const SCHEMAS = {
  postgres: [
    ...COMMON,
    table('"Odd ""Name"""'),
    'CREATE SCHEMA other',
    table('other.notes'),
    `${table('events')} PARTITION BY RANGE (id)`,
    'CREATE TABLE events_low PARTITION OF events FOR VALUES FROM (0) TO (3)',
    'CREATE TABLE events_high PARTITION OF events DEFAULT PARTITION BY HASH (id)',
    'CREATE TABLE events_leaf PARTITION OF events_high FOR VALUES WITH (MODULUS 1, REMAINDER 0)',
    table('animals'),
    'CREATE TABLE dogs () INHERITS (animals)',
    table('guarded'),
    table('ruled'),
    ...['events', 'dogs', 'guarded', 'ruled', 'other.notes'].map(fill),
    'ALTER TABLE guarded ENABLE ROW LEVEL SECURITY',
    'CREATE POLICY mine ON guarded USING (ref IN (SELECT id FROM secrets))',
    `CREATE RULE logged AS ON DELETE TO ruled DO ALSO ${LOG}`,
    'CREATE RULE moved AS ON INSERT TO ruled DO INSTEAD INSERT INTO tags VALUES (NEW.id, 1, 1)',
    "CREATE FUNCTION secret(x integer) RETURNS integer LANGUAGE sql STABLE AS 'SELECT max(n) FROM secrets'",
    'CREATE FUNCTION standard() RETURNS bigint BEGIN ATOMIC SELECT count(*) FROM top_posts; END',
    "CREATE FUNCTION score(users) RETURNS bigint LANGUAGE sql AS 'SELECT count(*) FROM votes'",
    "CREATE FUNCTION padded(x integer DEFAULT secret(1)) RETURNS integer LANGUAGE sql AS 'SELECT x'",
    plpgsql('bump() RETURNS integer', `${BUMP}; RETURN 1`),
    plpgsql('dynamic(t text) RETURNS integer', "EXECUTE 'UPDATE ' || t || ' SET n = 0'; RETURN 1"),
    plpgsql('near(a integer, b integer) RETURNS integer', 'RETURN secret(a)'),
    plpgsql('log() RETURNS trigger', `${LOG}; RETURN NULL`),
    plpgsql('tally() RETURNS trigger', 'PERFORM bump(); RETURN NULL'),
    'CREATE OPERATOR <~> (LEFTARG = integer, RIGHTARG = integer, FUNCTION = near)',
    "CREATE AGGREGATE nearest (integer) (SFUNC = near, STYPE = integer, INITCOND = '0')",
    "CREATE PROCEDURE tidy() LANGUAGE sql AS 'DELETE FROM comments'",
    'CREATE TRIGGER a AFTER INSERT OR DELETE ON comments FOR EACH ROW EXECUTE FUNCTION log()',
    'CREATE TRIGGER b AFTER UPDATE ON audit FOR EACH ROW EXECUTE FUNCTION tally()',
    'CREATE TRIGGER c AFTER INSERT ON events_leaf FOR EACH ROW EXECUTE FUNCTION log()',
    'CREATE TRIGGER d AFTER TRUNCATE ON notes EXECUTE FUNCTION log()',
    'CREATE TRIGGER e INSTEAD OF UPDATE ON top_posts FOR EACH ROW EXECUTE FUNCTION log()',
    'CREATE TRIGGER f AFTER DELETE ON other.notes FOR EACH ROW EXECUTE FUNCTION tally()',
    'CREATE TABLE stamped (id integer, n integer DEFAULT bump())',
    'CREATE DOMAIN counted AS integer DEFAULT bump()',
    'CREATE TABLE typed (id integer, n counted)',
    'CREATE VIEW secret_view AS SELECT secret(1) AS n',
    'CREATE ROLE app',
    'GRANT ALL ON SCHEMA public, other TO app',
    'GRANT ALL ON ALL TABLES IN SCHEMA public, other TO app',
  ],
  mysql: [
    ...COMMON,
    table('`Odd ``Name```'),
    `${table('events')} PARTITION BY HASH (id) PARTITIONS 2`,
    fill('events'),
    'CREATE FUNCTION secret(x integer) RETURNS integer RETURN (SELECT max(n) FROM secrets)',
    `CREATE FUNCTION bump() RETURNS integer BEGIN ${BUMP}; RETURN 1; END`,
    `CREATE FUNCTION quoting() RETURNS integer BEGIN SET @a = 'it''s'; ${BUMP}; SET @a = 'it''s'; RETURN 1; END`,
    `CREATE FUNCTION slash() RETURNS integer BEGIN SET @a = '\\\\'; ${BUMP}; SET @a = '\\\\'; RETURN 1; END`,
    `CREATE FUNCTION marks() RETURNS integer BEGIN SET @a = ''''; ${BUMP}; SET @a = ''''; RETURN 1; END`,
    "CREATE FUNCTION wrapped() RETURNS text RETURN CONCAT('''', bump(), '''')",
    "CREATE FUNCTION spaced() RETURNS text RETURN CONCAT('cats'' ', (SELECT max(n) FROM secrets), ' dogs'' ')",
    "CREATE FUNCTION hashed() RETURNS text RETURN CONCAT('''#', bump(),\n1)",
    'CREATE PROCEDURE tidy() DELETE FROM comments',
    "CREATE PROCEDURE dynamic(t text) BEGIN SET @q = CONCAT('UPDATE ', t, ' SET n = 0'); PREPARE q FROM @q; EXECUTE q; END",
    ...(isMysql ? [] : ["CREATE PROCEDURE at_once(t text) EXECUTE IMMEDIATE CONCAT('UPDATE ', t, ' SET n = 0')"]),
    `CREATE TRIGGER a AFTER INSERT ON comments FOR EACH ROW ${LOG}`,
    'CREATE TRIGGER b AFTER UPDATE ON audit FOR EACH ROW SET @x = bump()',
    'CREATE TRIGGER c BEFORE DELETE ON notes FOR EACH ROW CALL tidy()',
    'CREATE VIEW secret_view AS SELECT secret(1) AS n',
  ],
  sqlite: [
    ...COMMON,
    table('"Odd ""Name"""'),
    "ATTACH ':memory:' AS other",
    table('other.events'),
    fill('events'),
    `CREATE TRIGGER a AFTER INSERT ON comments BEGIN ${LOG}; END`,
    `CREATE TRIGGER b UPDATE OF n ON audit BEGIN ${BUMP}; END`,
    `CREATE TRIGGER "insert" /* update */ AFTER DELETE ON Comments BEGIN ${LOG}; END`,
    'CREATE TRIGGER d INSTEAD OF UPDATE ON top_posts BEGIN DELETE FROM notes; END',
    `CREATE TEMP TRIGGER e AFTER DELETE ON other.events BEGIN ${LOG}; END`,
    'CREATE TABLE slots (id integer PRIMARY KEY, n integer UNIQUE ON CONFLICT REPLACE)',
    'CREATE TABLE bookings (id integer PRIMARY KEY, ref integer REFERENCES slots ON DELETE CASCADE)',
    'INSERT INTO slots VALUES (1, 1)',
    'INSERT INTO bookings VALUES (1, 1)',
  ],
}
