<?php

declare(strict_types=1);

namespace Bext\Worker;

/** @internal The answer in the making. PHP's command line keeps no headers, so functions.php keeps them here. */
final class Response
{
    private const NOT_IN_COOKIES = ",; \t\r\n\v\f";

    public static int $status = 200;
    /** @var array<int, string> */
    public static array $headers = [];
    public static string $body = '';

    /** Opens a buffer that scripts can neither see nor close. */
    public static function captureOutput(): void
    {
        ob_start(static function (string $text): string {
            self::$body .= $text;
            return '';
        }, chunk_size: 1, flags: 0);
    }

    /** @param array<int, string> $headers */
    public static function reset(array $headers): void
    {
        self::$status = 200;
        self::$headers = $headers;
        self::$body = '';
    }

    public static function addHeader(string $line, bool $replaces, int $status): void
    {
        $line = rtrim($line, " \t\r\n");
        if (strpbrk($line, "\r\n\0") !== false) {
            trigger_error('Header may not contain more than a single header, new line detected', E_USER_WARNING);
            return;
        }
        $name = strtolower((string) strstr($line, ':', true));
        if (preg_match('~^(?:HTTP/\S+ |Status:) *(\d{3})~i', $line, $match)) {
            self::$status = (int) $match[1];
        } elseif ($name !== '') {
            $replaces && self::removeHeader($name);
            $needsCharset = preg_match('~^content-type:\s*text/(?!.*charset=)~i', $line) && ini_get('default_charset');
            self::$headers[] = $needsCharset ? "$line;charset=" . ini_get('default_charset') : $line;
            self::$status = match ($name) {
                'location' => self::$status === 201 || intdiv(self::$status, 100) === 3 ? self::$status : 302,
                'www-authenticate' => 401,
                default => self::$status,
            };
        }
        self::$status = $status ?: self::$status;
    }

    public static function removeHeader(string $name): void
    {
        foreach (self::$headers as $index => $line) {
            if (strncasecmp($line, "$name:", strlen($name) + 1) === 0) {
                unset(self::$headers[$index]);
            }
        }
    }

    /** @param array<string, mixed> $options As setcookie() takes them. */
    public static function addCookie(string $name, string $rawValue, array $options): void
    {
        $options = array_change_key_case($options);
        $known = [
            'expires' => 0, 'path' => '', 'domain' => '', 'secure' => false, 'httponly' => false, 'samesite' => '',
        ];
        if ($unknown = array_diff_key($options, $known)) {
            throw new \ValueError('setcookie(): option "' . key($unknown) . '" is invalid');
        }
        ['expires' => $expires, 'path' => $path, 'domain' => $domain, 'samesite' => $sameSite] = $options += $known;
        if ($name === '' || str_contains($name, '=') || strpbrk("$name$rawValue$path$domain", self::NOT_IN_COOKIES)) {
            throw new \ValueError('setcookie(): a cookie needs a name, and cannot contain ",", ";" or white space');
        }
        $expires = $rawValue === '' ? 1 : (int) $expires;
        $parts = array_filter([
            "$name=" . ($rawValue === '' ? 'deleted' : $rawValue),
            $expires > 0 ? 'expires=' . gmdate('D, d M Y H:i:s', $expires) . ' GMT' : '',
            $expires > 0 ? 'Max-Age=' . max(0, $expires - time()) : '',
            $path ? "path=$path" : '',
            $domain ? "domain=$domain" : '',
            $options['secure'] ? 'secure' : '',
            $options['httponly'] ? 'HttpOnly' : '',
            $sameSite ? "SameSite=$sameSite" : '',
        ]);
        self::addHeader('Set-Cookie: ' . implode('; ', $parts), false, 0);
    }
}
