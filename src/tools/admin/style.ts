export const style = `
:root { color-scheme: light dark; --ground: #f3f4f6; --card: #fff; --text: #1b2230; --quiet: #566072; --line: #d5d9e0; --accent: #1456c8; --danger: #b42318; --good: #11693a; --warn: #8a5300 }
@media (prefers-color-scheme: dark) {
  :root { --ground: #12151b; --card: #1c212a; --text: #e6e9ee; --quiet: #a0a9b8; --line: #3a4250; --accent: #84b1ff; --danger: #ff958a; --good: #72d79c; --warn: #f2c26b }
}
* { box-sizing: border-box }
[hidden], #notice:empty, #outage:empty, .shadow .if-live, body:not(.shadow) .if-shadow, #shadow div:has(> :is(ul, ol):empty) { display: none !important }
body { max-width: 72rem; margin: 0 auto; padding: 1rem; background: var(--ground); color: var(--text); font: 15px/1.45 system-ui, sans-serif; overflow-wrap: anywhere }
h1, h2, h3, p { margin: 0 }
h1 { font-size: 1.4rem }
h2 { font-size: 1.05rem }
main { display: grid; grid-template-columns: repeat(2, minmax(0, 1fr)); gap: 1rem; margin-top: 1rem }
section, #sign-in, dialog, #notice, #outage { padding: 1rem; border: 1px solid var(--line); border-radius: 8px; background: var(--card); color: inherit }
#sign-in { max-width: 24rem; margin: 4rem auto }
#notice { position: fixed; inset: auto 1rem 1rem; z-index: 1; max-width: 40rem; margin: auto; border: 2px solid var(--accent); pointer-events: none }
#notice.failed { border-color: var(--danger) }
#outage { position: sticky; top: .5rem; z-index: 1; margin-top: 1rem; border: 2px solid var(--danger) }
.outdated, [data-old=all] :is(.of-process, .of-store), [data-old=store] .of-store, .silent-process .of-process { opacity: .55 }
#shadow { border: 2px solid var(--accent) }
#shadow h3 { margin-top: 1rem; font-size: .95rem }
#summary p { margin-top: .5rem; font-size: 1.1rem }
.cure { margin: .3rem 0; padding-left: .6rem; border-left: 3px solid var(--good) }
.wide { grid-column: 1 / -1 }
.bar { display: flex; gap: .5rem 1rem; align-items: center; justify-content: space-between; flex-wrap: wrap }
.quiet, dt, th, small { color: var(--quiet); font-size: .85rem; font-weight: 400 }
small { display: block }
dl { display: flex; gap: .5rem 1.75rem; flex-wrap: wrap; margin: .75rem 0 1rem }
dd { margin: 0; font-size: 1.45rem; font-weight: 600; font-variant-numeric: tabular-nums }
.chart { display: grid; grid-template-columns: auto minmax(0, 1fr); gap: .25rem .5rem }
.chart div { display: flex; flex-direction: column; justify-content: space-between; margin: -.6em 0; text-align: right; white-space: nowrap }
.chart p { grid-column: 2 }
svg { width: 100%; height: 11rem; overflow: visible }
path { fill: none; stroke: var(--accent); stroke-width: 3; stroke-linecap: round; stroke-linejoin: round; vector-effect: non-scaling-stroke }
path.grid { stroke: var(--line); stroke-width: 1 }
ol, ul { margin: .5rem 0 0; padding: 0; list-style: none }
li { padding: .3rem 0; border-top: 1px solid var(--line) }
.job { margin-top: .6rem }
.job div { display: flex; gap: .5rem; align-items: center }
.job ul { max-height: 14rem; overflow: auto }
label { display: block; margin: .6rem 0 .2rem }
select { max-width: 100% }
input, textarea, select, button { padding: .4rem .7rem; border: 1px solid var(--quiet); border-radius: 6px; background: var(--card); color: inherit; font: inherit }
form > input, textarea, progress { display: block; width: 100%; margin-top: .2rem }
button { min-height: 2.25rem; cursor: pointer; white-space: nowrap }
form button, dialog button, #cleared, #explained-by { margin-top: .6rem }
button.main { border-color: var(--accent); background: var(--accent); color: var(--card) }
button.danger { border-color: var(--danger); color: var(--danger) }
button[aria-disabled=true] { opacity: .45; cursor: default }
:focus-visible { outline: 3px solid var(--accent); outline-offset: 2px }
table { width: 100%; margin: .5rem 0; border-collapse: collapse }
th, td { padding: .3rem .75rem .3rem 0; border-bottom: 1px solid var(--line); text-align: left; unicode-bidi: isolate }
td:last-child { padding-right: 0; text-align: right }
td.short { white-space: nowrap }
a { color: var(--accent); unicode-bidi: isolate }
code, pre, .name { font: .87em/1.5 ui-monospace, monospace }
pre { margin: .3rem 0; white-space: pre-wrap }
pre div { padding: 0 .4rem; background: var(--ground) }
pre small { font-family: system-ui, sans-serif }
.old { color: var(--danger) }
.new { color: var(--good) }
.scroll { max-height: 26rem; overflow-y: auto }
div.scroll { max-height: 13rem }
.examples { display: flex; align-items: baseline; flex-wrap: wrap; gap: .1rem 1rem; font-size: .9rem }
#routes :is(th, td):not(:first-child) { padding: .3rem 0 .3rem .75rem; text-align: right; white-space: nowrap; font-variant-numeric: tabular-nums }
#explain-form, #audit-form { display: flex; gap: .5rem; margin-top: .6rem }
:is(#explain-form, #audit-form) > * { margin: 0 }
:is(#explain-form, #audit-form) input { min-width: 0 }
#verdict { margin-top: 1rem; font-size: 1.2rem; outline: 0 }
.state { padding: .05em .55em; border: 2px solid; border-radius: 1em; color: var(--danger); white-space: nowrap }
.state.cached, .state.stored { color: var(--good) }
.state.stale { color: var(--warn) }
#facts dl { display: grid; grid-template-columns: 11rem minmax(0, 1fr); align-items: baseline; gap: .4rem 1rem; margin: .75rem 0; padding-top: .75rem; border-top: 1px solid var(--line) }
#facts dd { font-size: 1rem; font-weight: 400 }
dd.names { display: flex; flex-wrap: wrap; gap: .25rem .4rem }
.name { padding: .05rem .45rem; border: 1px solid var(--line); border-radius: 4px; background: var(--ground); unicode-bidi: isolate }
#notes { flex: 1 1 16rem }
#pages td:first-child, #pages td:nth-child(4) { width: 36% }
dialog::backdrop { background: #0008 }
@media (max-width: 44rem) {
  main { grid-template-columns: minmax(0, 1fr) }
  input, textarea, select { font-size: 16px }
  button { min-height: 2.75rem }
  .wide thead { display: none }
  .wide tr { display: flex; flex-wrap: wrap; align-items: center; border-bottom: 1px solid var(--line) }
  .wide td { border: 0 }
  #pages td:first-child, #pages td:nth-child(4) { width: 100% }
  #pages td:nth-child(4) { order: 1 }
  #facts dl { grid-template-columns: minmax(0, 1fr); gap: 0 }
  #facts dd + dt { margin-top: .5rem }
  td:last-child { margin-left: auto }
}`
