export const STYLE: string = `
:root { color-scheme: light dark; --page: #f6f7f9; --card: #fff; --ink: #1b2330; --soft: #596475; --rule: #dde1e7;
  --bad: #b3261e; --warn: #8a5a00; --good: #1a7040; --link: #2457b8; }
@media screen and (prefers-color-scheme: dark) {
  :root { --page: #12161c; --card: #1b212a; --ink: #e4e8ee; --soft: #9ba6b6; --rule: #303946;
    --bad: #ff8d84; --warn: #eebb55; --good: #67d195; --link: #8db4ff; }
}
* { box-sizing: border-box; }
body { margin: 0; background: var(--page); color: var(--ink); font: 15px/1.5 system-ui, sans-serif; }
main { max-width: 64rem; margin: auto; padding: 2.5rem 1.25rem; }
h1 { margin: .2rem 0; font-size: 2rem; line-height: 1.2; color: var(--tone); }
h2 { margin: 2.2rem 0 .3rem; font-size: 1.25rem; break-after: avoid; }
h3 { margin: 0; font-size: 1rem; }
p { margin: .35rem 0; overflow-wrap: anywhere; }
h2 + p { margin-bottom: .8rem; break-after: avoid; }
a { color: var(--link); text-decoration: none; }
code { font: .85em ui-monospace, monospace; overflow-wrap: anywhere; }
.soft, th, small { color: var(--soft); }
.blocked, .blocker { --tone: var(--bad); }
.warnings, .warning { --tone: var(--warn); }
.ready { --tone: var(--good); }
.note { --tone: var(--soft); }
.counts { display: flex; gap: .8rem; margin-top: 1.4rem; }
.counts div, article, .table { background: var(--card); border: 1px solid var(--rule); border-radius: 8px; }
.counts div { flex: 1; padding: .7rem 1rem; }
.counts b { display: block; font-size: 1.7rem; color: var(--tone); }
.table { overflow-x: auto; margin-top: .8rem; }
table { width: 100%; border-collapse: collapse; }
th, td { padding: .45rem .8rem; text-align: left; vertical-align: top; }
th { font-size: .8rem; font-weight: 600; }
td { border-top: 1px solid var(--rule); }
td:first-child { overflow-wrap: anywhere; min-width: 11rem; }
td small { display: block; }
td code, .badge { white-space: nowrap; }
.badge { padding: .05rem .55rem; border: 1px solid; border-radius: 1rem; color: var(--tone); font-size: .8rem;
  font-weight: 600; }
article { margin: .6rem 0; padding: .8rem 1rem; border-left: 4px solid var(--tone); }
article:target { outline: 2px solid var(--link); }
article h3 span { color: var(--tone); }
article ul { margin: .4rem 0 0; padding: 0; list-style: none; color: var(--soft); font-size: .9rem; }
li { overflow-wrap: anywhere; }
tr, article { break-inside: avoid; }
footer { margin-top: 2.5rem; font-size: .85rem; }
@media print { body { background: none; font-size: 10pt; } main { max-width: none; padding: 0; } .table { overflow: visible; } }
`;
