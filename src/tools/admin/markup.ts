import { revalidationFailures } from '../../model/revalidation.ts'

function list(name: string, title: string, hint: string, columns: string[]): string {
  return `<section id="${name}" class="wide" aria-labelledby="${name}-title">
    <div class="bar">
      <h2 id="${name}-title">${title}</h2>
      <input type="search" aria-label="Search ${name}" placeholder="${hint}">
    </div>
    <table><thead><tr>${columns.map((column) => `<th scope="col">${column}</th>`).join('')}<td></td></tr></thead><tbody></tbody></table>
    <div class="bar">
      <p class="quiet" role="status" tabindex="-1"></p>
      <span><button name="previous">Previous</button> <button name="next">Next</button></span>
    </div>
  </section>`
}

const figure = (id: string, label: string): string => `<div><dt>${label}</dt><dd id="${id}">–</dd></div>`

export const markup = `<header class="bar"><h1>Page cache</h1><button id="refresh" hidden>Refresh</button></header>
<p id="notice" role="status"></p>
<form id="sign-in" hidden>
  <label for="token">Admin token</label>
  <input id="token" type="password" autocomplete="current-password" required>
  <button class="main">Sign in</button>
</form>
<main hidden>
  <section id="explain" class="wide" aria-labelledby="explain-title">
    <h2 id="explain-title">Why is a URL not cached, or stale?</h2>
    <form id="explain-form">
      <input id="explain-url" aria-label="Path or URL to explain" placeholder="/posts/7, or paste a full URL" required spellcheck="false" autocapitalize="off">
      <button class="main">Explain</button>
    </form>
    <div id="explanation" hidden>
      <h3 id="verdict" tabindex="-1" aria-live="polite"></h3>
      <div id="facts"></div>
      <div class="bar"><p id="notes" class="quiet"></p><button id="compare">Compare with a new render</button></div>
    </div>
  </section>
  <section aria-labelledby="activity-title">
    <h2 id="activity-title">Hit ratio</h2>
    <p class="quiet">This process alone<span id="pid"></span>, since it started.</p>
    <dl>${figure('ratio', 'Hit ratio')}${figure('hits', 'Hits')}${figure('misses', 'Misses')}${figure('bypasses', 'Bypasses')}${figure('errors', 'Errors')}</dl>
    <ul id="revalidations" hidden>${Object.entries({
      revalidated: 'Served after a check. These are not among the hits.',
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
    <dl>${figure('page-count', 'Pages')}${figure('size', 'Size')}${figure('tag-count', 'Tags')}</dl>
    <h2 id="routes-title">Routes</h2>
    <p class="quiet">This process alone. A hit saves the time that its page took to render.</p>
    <div class="scroll" tabindex="0" role="group" aria-labelledby="routes-title"><table id="routes">
      <thead><tr><th scope="col">Route</th><th scope="col">Requests</th><th scope="col">Hit ratio</th><th scope="col">Saved</th></tr></thead>
      <tbody></tbody>
    </table></div>
  </section>
  <section aria-labelledby="reasons-title">
    <h2 id="reasons-title">Why responses were not stored</h2>
    <p class="quiet">This process alone, with the latest URLs.</p>
    <ol id="reasons" class="scroll"></ol>
  </section>
  <section aria-labelledby="writes-title">
    <h2 id="writes-title">Writes that end most pages</h2>
    <p class="quiet">This process alone, among the pages that it served lately.</p>
    <ol id="writes" class="scroll"></ol>
  </section>
  <section class="wide" aria-labelledby="audit-title">
    <h2 id="audit-title">Audit</h2>
    <p class="quiet">An audit renders a stored page again, and drops it if it is out of date. The <code>audit</code> option does that for a share of hits.</p>
    <form id="audit-form">
      <input id="audit-urls" aria-label="Paths to audit" placeholder="/posts/7 /about" required spellcheck="false" autocapitalize="off">
      <button class="main">Audit</button>
    </form>
    <ul id="findings" class="scroll"></ul>
  </section>
  <section aria-labelledby="clear-title">
    <h2 id="clear-title">Clear</h2>
    <form id="clear-urls">
      <label for="urls">Paths or URLs, one a line</label>
      <textarea id="urls" rows="3" placeholder="/posts/7&#10;/archive/*" required spellcheck="false" autocapitalize="off"></textarea>
      <button class="main">Clear paths</button>
    </form>
    <form id="clear-tag">
      <label for="tag">Tag</label>
      <input id="tag" placeholder="posts:7 or posts:*" required spellcheck="false" autocapitalize="off">
      <button class="main">Clear tag</button> <button id="clear-all" type="button" class="danger">Clear everything…</button>
    </form>
  </section>
  <section aria-labelledby="warm-title">
    <h2 id="warm-title">Warm</h2>
    <form id="warm">
      <label for="warm-urls">Paths to warm, one a line</label>
      <textarea id="warm-urls" rows="3" spellcheck="false" autocapitalize="off"></textarea>
      <label for="sitemap">Sitemap</label>
      <input id="sitemap" placeholder="/sitemap.xml" spellcheck="false" autocapitalize="off">
      <label><input id="popular" type="checkbox"> This process's 100 most visited pages</label>
      <button class="main">Warm</button> <button id="stop" type="button" hidden>Stop</button>
    </form>
    <progress id="progress" aria-label="Warm-up" hidden></progress>
    <p id="warmed"></p>
    <ul id="problems"></ul>
  </section>
  ${list('pages', 'Pages', 'Search URLs and tags', ['URL', 'Size', 'Expires', 'Made from'])}
  ${list('tags', 'Tags', 'Search tags', ['Tag', 'Pages'])}
</main>
<dialog id="confirm" aria-labelledby="confirm-title">
  <h2 id="confirm-title">Clear every page?</h2>
  <p>The app will have to render each of them again.</p>
  <button id="cancel" autofocus>Cancel</button> <button id="confirmed" class="danger">Yes, clear everything</button>
</dialog>`
