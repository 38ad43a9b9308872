/* The blog that every part uses, on the servers that the tests start. */
import { startServer } from '../servers-of-tests.js'

export const [POSTS, AUTHORS, COMMENTS] = [1000, 50, 3000]

const upTo = (length) => Array.from({ length }, (_, at) => at + 1)

/** Rows have the ids 1, 2, 3 and so on. */
export const newBlog = () => ({
  users: upTo(AUTHORS).map((id) => ({ id, name: `Author ${id}` })),
  posts: upTo(POSTS).map((id) => ({ id, user_id: 1 + (id % AUTHORS), title: `Post ${id}`, body: `Text ${id}` })),
  comments: upTo(COMMENTS).map((id) => ({ id, post_id: 1 + (id % POSTS), body: `Comment ${id}` })),
})

const values = (row) => `(${Object.values(row).map((value) => (typeof value === 'string' ? `'${value}'` : value))})`

export const SET_UP = [
  'CREATE TABLE users (id integer PRIMARY KEY, name text)',
  `CREATE TABLE posts (id integer PRIMARY KEY, user_id integer, title text, body text,
    FOREIGN KEY (user_id) REFERENCES users (id))`,
  `CREATE TABLE comments (id integer PRIMARY KEY, post_id integer, body text,
    FOREIGN KEY (post_id) REFERENCES posts (id) ON DELETE CASCADE)`,
  'CREATE INDEX comments_by_post ON comments (post_id)',
  ...Object.entries(newBlog()).map(([table, rows]) => `INSERT INTO ${table} VALUES ${rows.map(values)}`),
]

const running = {}

/** The connection config of a new database with the blog in it. */
export async function newDatabase(server) {
  running[server] ??= await startServer(server)
  const { config, sql } = await running[server].createDatabase()
  for (const statement of SET_UP) await sql(statement)
  return config
}

export const stopDatabases = () => Promise.all(Object.values(running).map((server) => server.stop()))
