<?php

declare(strict_types=1);

return function (string $html, array $meta): string {
    $title = htmlspecialchars($meta['title'] ?? '');

    return <<<HTML
        <!doctype html>
        <html lang="en">
        <head>
          <meta charset="utf-8">
          <meta name="viewport" content="width=device-width">
          <title>{$title}</title>
          <link rel="icon" href="data:,">
          <link rel="stylesheet" href="/styles.css">
        </head>
        <body><main>{$html}</main></body>
        </html>
        HTML;
};
