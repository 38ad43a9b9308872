/* A process that reads posts by `_id` whenever it is told to, and answers with the time that each read took. */
import { memoryStore, responseCache } from 'pagekeep'
import { trackMongo } from 'pagekeep/mongodb'
import { requireForMongodb } from '../apps/installed.js'
import { timePagesOnRequest } from '../sql/timed-pages.js'

const { name, url, isTracked } = JSON.parse(process.argv[2])
const library = requireForMongodb(name)

async function newReader() {
  if (library.Schema) {
    const Post = (await library.connect(url)).model('Post', { _id: Number, title: String, body: String })
    return (id) => Post.findById(id).exec()
  }
  const posts = (await library.MongoClient.connect(url)).db().collection('posts')
  return (_id) => posts.findOne({ _id })
}

const cache = responseCache({ store: memoryStore({ maxSize: 1024 * 1024 }), warnings: false })
const tracking = isTracked ? trackMongo(cache, library) : undefined
const read = await newReader()
await read(1)
await tracking?.ready

timePagesOnRequest(cache, read, { isTracked, recordTag: ':row:' })
