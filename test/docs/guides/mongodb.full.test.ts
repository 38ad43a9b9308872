import { afterAll, beforeAll, describe, expect, onTestFinished } from 'vitest'
import { requireInstalled } from '../../sources/mongodb/installed/versions.ts'
import { startMongodb } from '../../support/mongodb.ts'
import { lacks } from '../../support/requirements.ts'
import { frameworks, startSite } from '../../support/site.ts'
import { runSample, startSample, testSamples } from '../samples.ts'

const MONGOOSE = 'mongoose-8'

describe.skipIf(lacks('mongod'))('on a replica set', () => {
  let server
  beforeAll(async () => {
    server = await startMongodb()
  })
  afterAll(() => server?.stop())

  /** A new database, through a copy of the driver that is not tracked. */
  async function otherProgram() {
    const { url } = server.createDatabase()
    const client = await requireInstalled('mongodb-5').MongoClient.connect(url)
    onTestFinished(() => client.close())
    return { url, db: client.db() }
  }

  testSamples('docs/guides/mongodb.md', {
    async populate(code) {
      const { url, db } = await otherProgram()
      const insert = async (name, document) => (await db.collection(name).insertOne(document)).insertedId
      const [ann, bob] = [await insert('authors', { name: 'Ann' }), await insert('authors', { name: 'Bob' })]
      const hers = `/posts/${await insert('posts', { title: 'One', author: ann })}`
      const his = `/posts/${await insert('posts', { title: 'Two', author: bob })}`
      const installed = `from ${JSON.stringify(requireInstalled.resolve(MONGOOSE))}`
      const site = await startSample(code.replace("from 'mongoose'", installed), { MONGODB_URL: url })

      for (const outcome of ['miss', 'hit'])
        for (const path of [hers, his]) expect(await site.get(path)).toMatchObject({ outcome })
      const headers = { 'content-type': 'application/json' }
      await site.request(`/authors/${ann}`, { method: 'PUT', headers, body: '{"name":"Anne"}' })
      expect(await site.get(hers)).toMatchObject({ outcome: 'miss', text: '{"title":"One","author":"Anne"}' })
      expect(await site.get(his)).toMatchObject({ outcome: 'hit', text: '{"title":"Two","author":"Bob"}' })
    },

    async 'listen: true'(code) {
      const { url, db } = await otherProgram()
      await db.collection('posts').insertOne({ title: 'One', views: 0 })
      const mongoose = requireInstalled(MONGOOSE)
      const connection = await mongoose.createConnection(url).asPromise()
      onTestFinished(() => connection.close())
      const posts = connection.collection('posts')
      const site = await startSite(frameworks[1], { routes: { '/': async () => (await posts.findOne()).title } })
      const { tracking } = await runSample(`import { trackMongo } from 'pagekeep/mongodb'\n${code}`, {
        cache: site.cache,
        mongoose,
      })
      await tracking.ready

      await expect.poll(async () => (await site.get('/')).outcome).toBe('hit')
      await posts.updateOne({}, { $inc: { views: 1 } })
      expect((await site.get('/')).outcome).toBe('hit')
      await db.collection('posts').updateOne({}, { $set: { title: 'Edited' } })
      await expect.poll(async () => (await site.get('/')).text).toBe('Edited')
    },
  })
})
