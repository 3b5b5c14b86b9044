<?php

// PHP-FPM has these, and the other engines' PHP does not.

declare(strict_types=1);

/** @return array<string, string> */
function getallheaders(): array
{
    $headers = [];
    foreach ($_SERVER as $key => $value) {
        if (preg_match('/^(?|HTTP_(.+)|(CONTENT_(?:TYPE|LENGTH)))$/', (string) $key, $match)) {
            $headers[ucwords(strtolower(strtr($match[1], '_', '-')), '-')] = $value;
        }
    }
    return $headers;
}

/** @return array<string, string> */
function apache_request_headers(): array
{
    return getallheaders();
}
