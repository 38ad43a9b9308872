/* Edits the app that express-generator made, as its owner would: the usual middleware, a login, and the cache. */
const { readFileSync, writeFileSync } = require('node:fs')

const middleware = `
const passport = require('passport');
const { responseCache, cacheContext } = require('pagekeep');
const cache = responseCache();
app.set('cache', cache);
let title = 'first';

passport.use(new (require('passport-local').Strategy)((name, _password, done) => done(null, { name })));
passport.serializeUser((user, done) => done(null, user.name));
passport.deserializeUser((name, done) => done(null, { name }));

if (process.env.CACHE === 'first') app.use(cache);
app.use(require('helmet')());
app.use(require('cors')({ origin: true }));
app.use(require('compression')());
app.use(require('express-session')({ secret: 'test', resave: false, saveUninitialized: false }));
app.use(passport.session());
if (process.env.CACHE === 'last') app.use(cache);

app.post('/login', express.json(), passport.authenticate('local', { successRedirect: '/post' }));
app.post('/logout', (req, res) => req.logout(() => res.redirect('/post')));
app.post('/edit', async (req, res) => {
  title = 'second';
  await cache.clear({ tags: ['post'] });
  res.redirect('/post');
});
app.get('/post', (req, res) => {
  cacheContext().tag('post');
  res.render('index', { title: (title + ' for ' + (req.user?.name ?? 'anyone') + ' ').repeat(50) });
});
`

const edit = (file, from, to) => writeFileSync(file, readFileSync(file, 'utf8').replace(from, to))
edit('site/app.js', 'app.use(logger(', `${middleware}\n$&`)
edit(
  'site/bin/www',
  'createServer(app)',
  "createServer(process.env.CACHE === 'wrap' ? app.get('cache').wrap(app) : app)",
)
edit('site/bin/www', 'server.listen(port)', "server.listen(port, '127.0.0.1')")
