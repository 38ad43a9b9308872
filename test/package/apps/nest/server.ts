import 'reflect-metadata'
import { createServer } from 'node:http'
import { Controller, Get, Headers, Injectable, Module, Param, ParseIntPipe, Post, UseGuards } from '@nestjs/common'
import { NestFactory } from '@nestjs/core'
import { Cached, cacheContext, NotCached, responseCache } from 'pagekeep'

const { CACHE, PORT } = process.env
const cache = responseCache({ ttl: 0 })

@Injectable()
class Posts {
  title = 'first'

  async read() {
    await new Promise(setImmediate)
    cacheContext().tag('post')
    return this.title
  }
}

class MembersOnly {
  canActivate(context: { switchToHttp(): { getRequest(): { headers: { authorization?: string } } } }) {
    return context.switchToHttp().getRequest().headers.authorization !== undefined
  }
}

@Controller()
class Site {
  constructor(private readonly posts: Posts) {}

  @Cached({ ttl: '1h' })
  @Get('post')
  async post(@Headers('authorization') name = 'anyone') {
    return `${await this.posts.read()} for ${name} `.repeat(100)
  }

  @Get('items/:id')
  @Cached({ ttl: '1h' })
  item(@Param('id', ParseIntPipe) id: number) {
    return { id }
  }

  @Get('members')
  @UseGuards(MembersOnly)
  @Cached({ ttl: '1h' })
  members() {
    return 'for members'
  }

  @Get('live')
  @NotCached()
  live() {
    return 'live'
  }

  @Post('edit')
  async edit() {
    this.posts.title = 'second'
    await cache.clear({ tags: ['post'] })
  }
}

@Module({ controllers: [Site], providers: [Posts] })
class App {}

const app = await NestFactory.create(App, { logger: false })
if (CACHE === 'first') app.use(cache)
app.enableCors({ origin: true })
if (CACHE === 'last') app.use(cache)
await app.init()
const express = app.getHttpAdapter().getInstance()
createServer(CACHE === 'wrap' ? cache.wrap(express) : express).listen(Number(PORT), '127.0.0.1')
