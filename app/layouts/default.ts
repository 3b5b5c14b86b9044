import type { Html, Meta } from "bext";
import { html } from "hono/html";
import type { View } from "../lib/components.tsx";

export default (page: Html, meta: Meta): View =>
  html`
    <!DOCTYPE html>
    <html lang="en">
      <head>
        <meta charset="utf-8">
        <meta name="viewport" content="width=device-width, initial-scale=1">
        <title>${meta.title} · Kiln</title>
        <link rel="icon" href="/favicon.svg">
        <link rel="stylesheet" href="/styles.css">
      </head>
      <body>
        <header>
          <a class="brand" href="/">Kiln</a>
          <nav>
            <a href="/products">Shop</a>
            <a href="/care">Care</a>
            <a href="/delivery">Delivery</a>
            <a href="/api/products">API</a>
          </nav>
        </header>
        <main>${page}</main>
        <footer>
          A sample shop on bext. This page was rendered at ${new Date().toISOString().slice(11, 19)} UTC.
        </footer>
      </body>
    </html>
  `;
