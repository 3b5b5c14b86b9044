<?php

declare(strict_types=1);

namespace Bext;

/** @internal Fills $_POST and $_FILES where PHP does not: for methods other than POST, and in a worker. */
final class Form
{
    private const PARAMETER = '/;\s*%s=(?|"((?:\\\\"|[^"])*)"|([^;\s]+))/i';

    /** @var array<string, true> The temporary files of this request. */
    public static array $uploads = [];

    public static function isSent(): bool
    {
        $type = $_SERVER['CONTENT_TYPE'] ?? '';
        return (bool) preg_match('~^(application/x-www-form-urlencoded|multipart/form-data)\s*(;|$)~i', $type);
    }

    public static function parseIfPhpDoesNot(): void
    {
        if (empty($_SERVER['CONTENT_LENGTH']) || !self::isSent()) {
            return;
        }
        $isMultipart = stripos($_SERVER['CONTENT_TYPE'], 'multipart/') === 0;
        $boundary = self::parameter('boundary', $_SERVER['CONTENT_TYPE']);
        if ($isMultipart && !$boundary) {
            throw new BadRequest('Malformed form data', 400);
        }
        if (PHP_SAPI !== 'cli' && $_SERVER['REQUEST_METHOD'] === 'POST') {
            return;
        }
        $body = (string) file_get_contents('php://input');
        if ($isMultipart) {
            self::parseParts("\r\n$body", "\r\n--$boundary");
        } else {
            parse_str($body, $_POST);
        }
        $_REQUEST = array_replace_recursive($_GET, $_POST);
    }

    public static function removeUploads(): void
    {
        foreach (self::$uploads as $path => $_) {
            is_file($path) && unlink($path);
        }
        self::$uploads = [];
    }

    private static function parseParts(string $body, string $delimiter): void
    {
        $maxFiles = (int) (ini_get('max_file_uploads') ?: 20);
        $parts = explode($delimiter, $body, (int) ini_get('max_input_vars') + $maxFiles + 2);
        if (count($parts) < 2 || !str_starts_with(end($parts), '--')) {
            throw new BadRequest('Malformed form data', 400);
        }
        [$fields, $files] = [[], []];
        foreach (array_slice($parts, 1, -1) as $part) {
            [$head, $content] = explode("\r\n\r\n", $part, 2) + ['', ''];
            $disposition = self::header('Content-Disposition', $head);
            $name = self::parameter('name', $disposition);
            $fileName = self::parameter('filename', $disposition);
            if ($name !== null && $fileName === null) {
                $fields[] = urlencode($name) . '=' . urlencode($content);
            } elseif ($name !== null && $maxFiles-- > 0) {
                // PHP files "photos[]" under photos[name][], photos[size][] and so on.
                $at = strcspn($name, '[');
                foreach (self::store($fileName, self::header('Content-Type', $head), $content) as $key => $value) {
                    $files[] = urlencode(substr_replace($name, "[$key]", $at, 0)) . '=' . urlencode((string) $value);
                }
            }
        }
        parse_str(implode('&', $fields), $_POST);
        parse_str(implode('&', $files), $_FILES);
        $_FILES = array_map(self::withNumbers(...), $_FILES);
    }

    /** @return array<string, string|int> An entry of $_FILES. */
    private static function store(string $fileName, string $type, string $content): array
    {
        $error = $fileName === '' ? UPLOAD_ERR_NO_FILE : UPLOAD_ERR_OK;
        $path = $error ? '' : (string) tempnam(sys_get_temp_dir(), 'php');
        if (!$error) {
            self::$uploads[$path] = true;
            $error = $path !== '' && file_put_contents($path, $content) !== false ? $error : UPLOAD_ERR_CANT_WRITE;
        }
        return [
            'name' => preg_replace('~^.*[/\\\\]~s', '', $fileName),
            'full_path' => $fileName,
            'type' => $error ? '' : explode(';', $type)[0],
            'tmp_name' => $path,
            'error' => $error,
            'size' => strlen($content),
        ];
    }

    /**
     * @param array<string, mixed> $file
     * @return array<string, mixed>
     */
    private static function withNumbers(array $file): array
    {
        $numbers = array_intersect_key($file, ['error' => 0, 'size' => 0]);
        array_walk_recursive($numbers, function (mixed &$value): void {
            $value = (int) $value;
        });
        return array_replace($file, $numbers);
    }

    private static function header(string $name, string $head): string
    {
        return preg_match("/^$name:[ \\t]*([^\\r\\n]*)/im", $head, $match) ? $match[1] : '';
    }

    private static function parameter(string $name, string $header): ?string
    {
        return preg_match(sprintf(self::PARAMETER, $name), $header, $match) ? str_replace('\\"', '"', $match[1]) : null;
    }
}
