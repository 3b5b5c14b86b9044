<?php

declare(strict_types=1);

namespace Bext\Worker;

use Bext\Json;

/** @internal Gives the superglobals and php://input what a web server's PHP would. */
final class Request
{
    /**
     * @param array<string, mixed> $server What $_SERVER holds for every request.
     * @param string $head The task, then each name and value of $_SERVER, with NUL between them.
     * @return array<string, mixed> The task.
     */
    public static function adopt(array $server, string $head, string $body): array
    {
        $fields = explode("\0", $head);
        $task = Json::decode($fields[0]);
        $server['REQUEST_TIME'] = (int) ($server['REQUEST_TIME_FLOAT'] = microtime(true));
        for ($i = 1, $count = count($fields); $i < $count; $i += 2) {
            $server[$fields[$i]] = $fields[$i + 1];
        }
        parse_str($server['QUERY_STRING'] ?? '', $query);
        $_SERVER = $server;
        $_GET = $_REQUEST = $query;
        $_POST = $_FILES = [];
        $_COOKIE = isset($server['HTTP_COOKIE']) ? self::cookies($server['HTTP_COOKIE']) : [];
        $body === '' || InputStream::provide($body);
        return $task;
    }

    public static function forgetBody(): void
    {
        InputStream::$body === '' || InputStream::withdraw();
    }

    /** @return array<string, mixed> */
    private static function cookies(string $header): array
    {
        $pairs = [];
        foreach (explode(';', $header) as $cookie) {
            [$name, $value] = explode('=', ltrim($cookie), 2) + ['', ''];
            // PHP turns these into "_", which must not forge a name that browsers protect.
            $stored = strtr($name, '. [', '___');
            if (preg_match('/^__(Host|Secure)-/', $stored, $prefix) && !str_starts_with($name, $prefix[0])) {
                continue;
            }
            // The first cookie of a name counts.
            $key = str_ends_with($name, '[]') ? count($pairs) . ' ' : $stored;
            $pairs[$key] ??= urlencode($name) . '=' . urlencode(rawurldecode($value));
        }
        parse_str(implode('&', $pairs), $cookies);
        return $cookies;
    }
}
