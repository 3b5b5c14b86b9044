import type { Html, Meta } from "bext";
import { raw } from "hono/html";

export default (page: Html, meta: Meta) => (
  <>
    {raw("<!doctype html>")}
    <html lang="en">
      <head>
        <meta charset="utf-8" />
        <meta name="viewport" content="width=device-width" />
        <title>{meta.title}</title>
        <link rel="icon" href="data:," />
        <link rel="stylesheet" href="/styles.css" />
      </head>
      <body>
        <main>{page}</main>
      </body>
    </html>
  </>
);
