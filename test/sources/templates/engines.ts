import { join } from 'node:path'
import koaEjs from '@koa/ejs'
import ejs from 'ejs'
import { Eta } from 'eta'
import { create } from 'express-handlebars'
import { Liquid } from 'liquidjs'
import nunjucks from 'nunjucks'
import * as pug from 'pug'
import {
  trackEjs,
  trackEta,
  trackHandlebars,
  trackLiquid,
  trackNunjucks,
  trackPug,
} from '../../../src/sources/templates/index.ts'
import { tempFolder } from '../../support/files.ts'
import { expressVersions, koaVersions, startSite } from '../../support/site.ts'

/*
 * Each engine has the same site: the views `a` and `b` in one layout, and a partial that only `a` uses. `express` sets
 * an app up for `res.render`, and `koa` returns the function that renders a view. `controls` is a view that uses each
 * call of `pageCache`, and keeps the partial as a fragment.
 */

const ejsControls = `<%= pageCache.tag('events', 'lists') %><% for (const event of events) { %><%- pageCache.expireAt(event.at) %><%= event.name %>,<% } %><% if (draft) { pageCache.abandon('draft') } %><%= pageCache.hole('name') %>,<%- pageCache.fragment('side', { ttl: '1d', tags: 'sides' }, () => include('partials/part', { count })) %>`

export const engines = [
  {
    name: 'EJS',
    extension: 'ejs',
    layout: 'layouts/main',
    views: {
      a: `<%- include('layouts/main') %>A<%- include('partials/part') %>`,
      b: `<%- include('layouts/main') %>B`,
      'layouts/main': 'layout',
      'partials/part': 'part<%= count %>',
      controls: ejsControls,
    },
    express(app, _root, cache) {
      trackEjs(ejs)
      app.set('view cache', cache)
    },
    koa(app, root, cache) {
      trackEjs(koaEjs)(app, { root, cache, viewExt: 'ejs', layout: false, writeResp: false })
      return (view, ctx) => ctx.render(view)
    },
  },
  {
    name: '@koa/ejs with a layout',
    extension: 'ejs',
    layout: 'main',
    views: {
      a: `A<%- include('partials/part') %>`,
      b: 'B',
      main: 'layout<%- body %>',
      'partials/part': 'part<%= count %>',
    },
    koa(app, root, cache) {
      trackEjs(koaEjs)(app, { root, cache, viewExt: 'ejs', layout: 'main', writeResp: false })
      return (view, ctx) => ctx.render(view)
    },
  },
  {
    name: 'Pug',
    extension: 'pug',
    layout: 'layouts/main',
    views: {
      a: 'extends layouts/main\nblock body\n  | A\n  include partials/part',
      b: 'extends layouts/main\nblock body\n  | B',
      'layouts/main': '| layout\nblock body',
      'partials/part': '| part#{count}',
      controls: `= pageCache.tag('events', 'lists')\neach event in events\n  != pageCache.expireAt(event.at)\n  = event.name + ','\nif draft\n  - pageCache.abandon('draft')\n= pageCache.hole('name') + ','\n!= pageCache.fragment('side', { ttl: '1d', tags: 'sides' }, () => 'part' + count)`,
    },
    express(app, _root, cache) {
      trackPug(pug)
      app.set('view cache', cache)
    },
    koa(_app, root, cache) {
      trackPug(pug)
      return (view, ctx) => pug.renderFile(join(root, `${view}.pug`), { ...ctx.state, cache })
    },
  },
  {
    name: 'Nunjucks',
    extension: 'njk',
    layout: 'layouts/main',
    views: {
      a: '{% extends "layouts/main.njk" %}{% block body %}A{% include "partials/part.njk" %}{% endblock %}',
      b: '{% extends "layouts/main.njk" %}{% block body %}B{% endblock %}',
      'layouts/main': 'layout{% block body %}{% endblock %}',
      'partials/part': 'part{{ count }}',
      controls: `{% macro side() %}part{{ count }}{% endmacro %}{{ pageCache.tag('events', 'lists') }}{% for event in events %}{{ pageCache.expireAt(event.at) }}{{ event.name }},{% endfor %}{% if draft %}{{ pageCache.abandon('draft') }}{% endif %}{{ pageCache.hole('name') }},{{ pageCache.fragment('side', { ttl: '1d', tags: 'sides' }, side) }}`,
    },
    express: (app, root, cache) => trackNunjucks(nunjucks.configure(root, { express: app, noCache: !cache })),
    koa(_app, root, cache) {
      const environment = trackNunjucks(nunjucks.configure(root, { noCache: !cache }))
      return (view, ctx) => environment.render(`${view}.njk`, ctx.state)
    },
  },
  {
    name: 'Handlebars',
    extension: 'handlebars',
    layout: 'layouts/main',
    views: {
      a: 'A{{> part}}',
      b: 'B',
      'layouts/main': 'layout{{{body}}}',
      'partials/part': 'part{{count}}',
      controls: `{{cacheTag "events" "lists"}}{{#each events}}{{cacheExpireAt at}}{{name}},{{/each}}{{#if draft}}{{cacheAbandon "draft"}}{{/if}}{{cacheHole "name"}},{{#cacheFragment "side" ttl="1d" tags="sides"}}{{> part}}{{/cacheFragment}}`,
    },
    express: (app, _root, cache) => app.set('view cache', cache).engine('handlebars', trackHandlebars(create()).engine),
    koa(_app, root, cache) {
      const handlebars = trackHandlebars(create())
      return (view, ctx) =>
        handlebars.renderView(join(root, `${view}.handlebars`), { ...ctx.state, cache, settings: { views: root } })
    },
  },
  {
    name: 'Eta',
    extension: 'eta',
    layout: 'layouts/main',
    views: {
      a: `<% layout('./layouts/main') %>A<%~ include('./partials/part') %>`,
      b: `<% layout('./layouts/main') %>B`,
      'layouts/main': 'layout<%~ it.body %>',
      'partials/part': 'part<%= it.count %>',
      controls: `<% const { pageCache, events, draft, count } = it %>${ejsControls.replaceAll('<%-', '<%~')}`,
    },
    express(app, root, cache) {
      const eta = trackEta(new Eta({ views: root, cache }))
      app.engine('eta', (file, locals, done) => done(null, eta.render(file.slice(root.length), locals)))
    },
    koa(_app, root, cache) {
      const eta = trackEta(new Eta({ views: root, cache }))
      return (view, ctx) => eta.renderAsync(view, ctx.state)
    },
  },
  {
    name: 'Liquid',
    extension: 'liquid',
    layout: 'layouts/main',
    views: {
      a: '{% layout "layouts/main" %}A{% render "partials/part", count: count %}',
      b: '{% layout "layouts/main" %}B',
      'layouts/main': 'layout{% block %}{% endblock %}',
      'partials/part': 'part{{ count }}',
      controls: `{% cache_tag "events", "lists" %}{% for event in events %}{% cache_expire_at event.at %}{{ event.name }},{% endfor %}{% if draft %}{% cache_abandon "draft" %}{% endif %}{% cache_hole "name" %},{% cache_fragment "side", ttl: "1d", tags: "sides" %}{% include "partials/part" %}{% endcache_fragment %}`,
    },
    express: (app, _root, cache) =>
      app.engine('liquid', trackLiquid(new Liquid({ cache, extname: '.liquid' })).express()),
    koa(_app, root, cache) {
      const liquid = trackLiquid(new Liquid({ root, cache, extname: '.liquid' }))
      return (view, ctx) => liquid.renderFile(view, ctx.state)
    },
  },
]

export const engineNamed = (wanted) => engines.find(({ name }) => name === wanted)

export const pairs = engines.flatMap((engine) =>
  [expressVersions.at(-1), koaVersions.at(-1)]
    .filter(({ family }) => engine[family])
    .map((framework) => ({ engine, framework })),
)

/** Serves each view under its name, with `locals(request)` and the number of the render as `count`. */
export async function startViews({ engine, framework }, { cache = false, views, locals = () => ({}), ...site } = {}) {
  const fileOf = (view) => `${view}.${engine.extension}`
  const named = Object.entries({ ...engine.views, ...views }).map(([view, text]) => [fileOf(view), text])
  const folder = await tempFolder(Object.fromEntries(named))
  let count = 0
  const below = (app) => {
    if (framework.family === 'express') app.set('views', folder.root).set('view engine', engine.extension)
    const render = engine[framework.family](app, folder.root, cache)
    const onExpress = (req, res) => res.render(req.path.slice(1), { count: ++count, ...locals(req) })
    const onKoa = async (ctx) => {
      Object.assign(ctx.state, { count: ++count }, locals(ctx))
      ctx.body = await render(ctx.path.slice(1), ctx)
      ctx.type = 'html'
    }
    return [framework.family === 'express' ? onExpress : onKoa]
  }
  const started = await startSite(framework, { ...site, below, routes: {} })
  const edit = (view, from, to) => folder.write(fileOf(view), folder.read(fileOf(view)).replace(from, to))
  const outcomes = async (...paths) => {
    const found = []
    for (const path of paths) found.push((await started.get(path)).outcome)
    return found
  }
  return { ...started, folder, edit, outcomes }
}
