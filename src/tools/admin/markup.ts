import { revalidationFailures } from '../../model/revalidation.ts'

function list(name: string, title: string, hint: string, columns: string[]): string {
  return `<section id="${name}" class="wide of-store" aria-labelledby="${name}-title">
    <div class="bar">
      <h2 id="${name}-title">${title} in the store</h2>
      <input type="search" aria-label="Search ${name}" placeholder="${hint}">
    </div>
    <table><thead><tr>${columns.map((column) => `<th scope="col">${column}</th>`).join('')}<td></td></tr></thead><tbody></tbody></table>
    <div class="bar">
      <p class="quiet" role="status" tabindex="-1"></p>
      <span><button name="previous">Previous</button> <button name="next">Next</button></span>
    </div>
  </section>`
}

const figure = (id: string, label: string, className = ''): string =>
  `<div class="${className}"><dt>${label}</dt><dd id="${id}">–</dd></div>`

/** Where a warm-up or an audit shows its progress, and then its result. */
const job = (id: string): string => `<div id="${id}" class="job" hidden>
      <div><progress aria-label="Progress"></progress><button hidden>Stop</button></div>
      <p role="status"></p>
      <ul></ul>
    </div>`

/** Words that are true only with shadow mode off, and those for when it is on. */
const byMode = (live: string, shadow: string): string =>
  `<span class="if-live">${live}</span><span class="if-shadow">${shadow}</span>`

export const markup = `<header class="bar"><h1>Page cache</h1><button id="refresh" hidden>Refresh</button></header>
<p id="outage" role="alert"></p>
<p id="notice" role="status"></p>
<form id="sign-in" hidden>
  <label for="token">Admin token</label>
  <input id="token" type="password" autocomplete="current-password" required>
  <button class="main">Sign in</button>
</form>
<main hidden>
  <div class="wide bar"><p id="answered" class="quiet"></p><select id="process" aria-label="Process to show" hidden></select></div>
  <section id="shadow" class="wide if-shadow of-process" aria-labelledby="shadow-title">
    <h2 id="shadow-title">Shadow mode's verdict</h2>
    <p class="quiet">Every visitor gets the app's own answer, which is compared with the stored page. The verdict is this process's alone.</p>
    <div id="summary"></div>
    <div><h3>Routes that differed</h3><ul id="differing" class="scroll"></ul></div>
    <div><h3>The commonest reasons for not storing</h3><ol id="curable"></ol></div>
  </section>
  <section id="explain" class="wide" aria-labelledby="explain-title">
    <h2 id="explain-title">Why is a URL not cached, or stale?</h2>
    <form id="explain-form">
      <input id="explain-url" aria-label="Path or URL to explain" placeholder="/posts/7, or paste a full URL" required spellcheck="false" autocapitalize="off">
      <button class="main">Explain</button>
    </form>
    <div id="explanation" class="of-store" hidden>
      <h3 id="verdict" tabindex="-1" aria-live="polite"></h3>
      <div id="facts"></div>
      <div class="bar"><p id="notes" class="quiet"></p><button id="compare">Compare with a new render</button><button id="request">Warm it now</button></div>
      <p id="explained-by" class="quiet"></p>
    </div>
    ${job('checked')}
  </section>
  <section class="of-process" aria-labelledby="activity-title">
    <h2 id="activity-title">${byMode('Hit ratio', 'Hit ratio, if shadow mode were off')}</h2>
    <p class="quiet">This process alone, since it started. The ratio leaves bypasses out.</p>
    <dl>${figure('ratio', byMode('Hit ratio', 'Ratio'))}${figure('hits', 'Hits')}${figure('wouldHit', 'Would-be hits', 'if-shadow')}${figure('misses', 'Misses')}${figure('bypasses', 'Bypasses')}${figure('errors', 'Errors')}</dl>
    <ul id="revalidations" hidden>${Object.entries({
      revalidated: byMode('Served after a check. These are not among the hits.', 'Would be served after a check.'),
      ...revalidationFailures,
    })
      .map(([outcome, meaning]) => `<li data-outcome="${outcome}" hidden><b></b> ${meaning}</li>`)
      .join('')}</ul>
    <div class="chart">
      <div class="quiet" aria-hidden="true"><span>100%</span><span>50%</span><span>0%</span></div>
      <svg id="chart" role="img" viewBox="0 0 600 100" preserveAspectRatio="none">
        <path class="grid" d="M0 0H600M0 50H600M0 100H600"/><path id="curve"/>
      </svg>
      <p class="bar quiet"><span id="chart-start"></span><span>now</span></p>
    </div>
  </section>
  <section aria-labelledby="store-title">
    <h2 id="store-title">Store</h2>
    <p id="store" class="quiet"></p>
    <dl class="of-store">${figure('page-count', 'Pages')}${figure('size', 'Size')}${figure('tag-count', 'Tags')}</dl>
    <div class="if-live of-process">
    <h2 id="routes-title">Routes</h2>
    <p class="quiet">This process alone. A hit saves the time that its page took to render.</p>
    <div class="scroll" tabindex="0" role="group" aria-labelledby="routes-title"><table id="routes">
      <thead><tr><th scope="col">Route</th><th scope="col">Requests</th><th scope="col">Hit ratio</th><th scope="col">Saved</th></tr></thead>
      <tbody></tbody>
    </table></div>
    </div>
  </section>
  <section class="of-process" aria-labelledby="reasons-title">
    <h2 id="reasons-title">Why responses were not stored</h2>
    <p class="quiet">This process alone, with the latest URLs.</p>
    <ol id="reasons" class="scroll"></ol>
  </section>
  <section class="of-process" aria-labelledby="writes-title">
    <h2 id="writes-title">Writes that invalidate most pages</h2>
    <p class="quiet">This process alone, among the pages that it has seen lately.</p>
    <ol id="writes" class="scroll"></ol>
  </section>
  <section class="wide" aria-labelledby="audit-title">
    <h2 id="audit-title">Audit</h2>
    <p class="quiet">An audit renders a stored page again, and drops it if it is out of date. The <code>audit</code> option does that for a share of hits. The differences listed are this process's.</p>
    <form id="audit-form">
      <input id="audit-urls" aria-label="Paths to audit" placeholder="/posts/7 /about" required spellcheck="false" autocapitalize="off">
      <button class="main">Audit</button>
    </form>
    ${job('audited')}
    <ul id="findings" class="scroll of-process"></ul>
  </section>
  <section aria-labelledby="clear-title">
    <h2 id="clear-title">Clear</h2>
    <form id="clear-urls">
      <label for="urls">Paths or URLs</label>
      <textarea id="urls" rows="3" placeholder="/posts/7&#10;/archive/*" required spellcheck="false" autocapitalize="off"></textarea>
      <button class="main">Clear paths</button>
    </form>
    <form id="clear-tag">
      <label for="tag">Tag, as the lists show it</label>
      <input id="tag" placeholder="posts:7 or posts:*" required spellcheck="false" autocapitalize="off">
      <button class="main">Clear tag</button> <button id="clear-all" type="button" class="danger">Clear everything…</button>
    </form>
    <label><input id="soft" type="checkbox"> Soft purge: only mark the pages as stale</label>
    <p id="cleared"></p>
  </section>
  <section aria-labelledby="warm-title">
    <h2 id="warm-title">Warm</h2>
    <form id="warm">
      <label for="warm-urls">Paths to warm</label>
      <textarea id="warm-urls" rows="3" spellcheck="false" autocapitalize="off"></textarea>
      <label for="sitemap">Sitemap</label>
      <input id="sitemap" placeholder="/sitemap.xml" spellcheck="false" autocapitalize="off">
      <label><input id="popular" type="checkbox"> This process's 100 most visited pages</label>
      <button class="main">Warm</button>
    </form>
    ${job('warmed')}
  </section>
  ${list('pages', 'Pages', 'Search URLs and tags', ['URL', 'Size', 'Expires', 'Made from'])}
  ${list('tags', 'Tags', 'Search tags', ['Tag', 'Pages'])}
</main>
<dialog id="confirm" aria-labelledby="confirm-title">
  <h2 id="confirm-title">Clear every page?</h2>
  <p>The app will have to render each of them again.</p>
  <button id="cancel" autofocus>Cancel</button> <button id="confirmed" class="danger">Yes, clear everything</button>
</dialog>`
